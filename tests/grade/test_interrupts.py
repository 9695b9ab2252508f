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
IS_STOPPED = """
import contextlib, os, signal, time
from lab.check.run.pool import Pool
ready, tell = os.pipe()
def stay(_):
    os.write(tell, b"%10d" % os.getpid())
    time.sleep(100)
def stop_the_other(_):
    os.kill(int(os.read(ready, 10)), signal.SIGSTOP)
with Pool(2, contextlib.nullcontext, reuse=False) as pool:
    next(pool.run([(1, stay), (2, stop_the_other)]))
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


@pytest.mark.parametrize("script", [MISSES_A_SIGTERM, IS_STOPPED], ids=["misses", "is stopped"])
def test_a_worker_that_does_not_act_on_sigterm_is_ended_all_the_same(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
