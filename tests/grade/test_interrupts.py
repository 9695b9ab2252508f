"""Signals that come at the moments when Python loses them."""

import subprocess
import sys

import pytest

from tests.check.faulty import write_c
from tests.grade.helpers import GOOD, SHORT
from tests.net.helpers import eventually, processes

CTRL_C_AT_A_FORK = """
import os, runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""
MISSES_A_SIGTERM = """
import contextlib, os, signal, time
from lab.check.run.pool import Pool
ready, tell = os.pipe()
def miss_one(_):
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    os.write(tell, b"!")
    signal.sigwait({signal.SIGTERM})
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    time.sleep(100)
with Pool(2, contextlib.nullcontext, reuse=False) as pool:
    next(pool.run([(1, miss_one), (2, lambda _: os.read(ready, 1))]))
"""


@pytest.mark.parametrize("words", ["grade short.yaml class -o out", "check short.yaml"])
def test_ctrl_c_while_a_worker_is_forked_ends_the_command(cli, words):
    cli.write("short.yaml", SHORT)
    write_c(cli.folder / "class" / "a", GOOD)
    command = [sys.executable, "-c", CTRL_C_AT_A_FORK, cli.program, *words.split()]
    done = subprocess.run(
        command, cwd=cli.folder, env=cli.env, capture_output=True, text=True, timeout=120
    )
    assert "Traceback" not in done.stderr
    assert done.returncode != 0
    assert "/100" not in done.stdout
    eventually(lambda: not processes(cli.name))


def test_a_worker_that_misses_its_first_sigterm_is_ended_all_the_same():
    done = subprocess.run([sys.executable, "-c", MISSES_A_SIGTERM], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
