"""These tests stop a lab's processes with Ctrl-Z, a debugger or SIGSTOP."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from lab.common import machine_speed
from lab.net.channel.calls import ProgramState
from lab.net.channel.remote import LabConnection
from lab.net.client import deadline
from tests.net.helpers import Terminal, eventually, processes


@pytest.fixture
def terminal(cli):
    cli("up", "single")
    with contextlib.closing(Terminal(cli)) as opened:
        yield opened


def state(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]


def freeze(pid):
    os.kill(pid, signal.SIGSTOP)
    eventually(lambda: state(pid) == "T")


@pytest.mark.parametrize("pipeline", ["", " | cat"])
def test_after_ctrl_z_the_lab_answers_and_ends(cli, terminal, pipeline):
    terminal.type(f"lab exec h1 -- ping -c 300 h2{pipeline}\n", "icmp_seq=1 ")
    terminal.type("\x1a", "Stopped")
    assert cli.json("status")["state"] == "up"
    cli("down", timeout=30)
    assert cli.json("status")["state"] == "down"
    eventually(lambda: set(processes(cli.name).values()) <= {"bash --norc -i ", "cat "})


def test_fg_bg_and_ctrl_c_work_as_on_any_command(terminal):
    terminal.type("lab exec h1 -- sh -c 'echo $((6*7)); read x; echo got $x; exit 3'\n", "42")
    terminal.type("\x1a", "Stopped")
    terminal.type("fg\n", "exit 3'")
    terminal.type("word\n", "got word")
    terminal.type("echo status $?\n", "status 3")
    terminal.type("lab exec h1 -- ping -i 0.2 -c 300 h2\n", "icmp_seq=1 ")
    terminal.type("\x1a", "Stopped")
    terminal.type("bg\n", "bytes from")
    terminal.type("fg\n", "-c 300 h2\r\n")
    terminal.expect("bytes from")
    terminal.type("\x03", "packets transmitted")
    terminal.type("echo status $?\n", "status 0")


def test_gdb_keeps_the_terminal(terminal):
    terminal.type("lab exec h1 -- gdb -q -nx /bin/true\n", "(gdb) ")
    terminal.type("run\n", "exited normally")
    terminal.type("print 6*7\n", "$1 = 42")
    assert "Stopped" not in terminal.type("quit\n", "prompt> ")


def test_a_frozen_router_is_named_and_the_rest_goes_on(cli):
    cli("up", "ring6")
    on_path = {hop["node"] for hop in cli.json("trace", "h1", "h2")["hops"]}
    aside = next(name for name in ("r2", "r6") if name not in on_path)
    (pid,) = (p for p, line in processes(cli.name).items() if f"/{aside}.control" in line)
    freeze(pid)
    report = {node["name"]: node for node in cli.json("status")["nodes"]}[aside]
    assert (report["running"], report["ending"]) == (False, "is frozen by a signal or a debugger")
    assert f"{aside} is frozen" in cli("wait", "--timeout", 0, status=1).stderr
    assert f"{aside} is frozen" in cli("routes", aside, status=1, timeout=15).stderr
    assert cli.json("trace", "h1", "h2")["answered"]
    assert f"note: {aside} is frozen" in cli("wait").stderr
    os.kill(pid, signal.SIGCONT)
    assert cli("wait").stderr == ""
    cli("ping", "h1", aside, "-c", 1)


def test_a_lab_that_is_frozen_whole_says_so_and_can_be_removed(cli):
    cli("up", "single")
    for pid in processes(cli.name):
        freeze(pid)
    assert "is frozen by a signal" in cli("status", status=2, timeout=30).stderr
    cli("down", timeout=30)
    eventually(lambda: not processes(cli.name))


def test_a_deadline_is_extended_while_a_builtin_router_is_busy(start_lab, monkeypatch):
    remote = LabConnection(start_lab("single").name)
    monkeypatch.setattr(deadline, "EXTENSION_SECONDS", 0.05)
    monkeypatch.setattr(machine_speed, "load_hint", lambda: "")

    def wait(busy, **options):
        states = SimpleNamespace(program_state=lambda name: ProgramState(busy=busy))
        limit = deadline.AdaptiveDeadline(
            SimpleNamespace(topology=remote.topology, supervisor=states), 0.1, **options
        )
        while not limit.has_passed(["r1"]):
            time.sleep(0.001)
        return limit.timeout, "too slow for this lab" in limit.timeout_hint()

    assert wait(busy=False) == (0.1, False)
    assert wait(busy=True, strict=True) == (0.1, False)
    assert wait(busy=True) == (2, True)


def test_a_slow_machine_is_named(monkeypatch):
    monkeypatch.setattr(machine_speed, "slowdown_factor", lambda: 18.2)
    assert "about 18 times slower" in machine_speed.load_hint()


LIKE_PROCESS_1 = """
import ctypes, os, sys
from lab.net.client.lab import Lab
ctypes.CDLL(None).prctl(36, 1)  # PR_SET_CHILD_SUBREAPER: orphans become our children
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
for _ in range(20):
    Lab(sys.argv[1]).run("h1", ["true"])
print(open(f"/proc/self/task/{os.getpid()}/children").read())
"""


def test_commands_leave_no_orphans_for_a_containers_process_1(cli):
    cli("up", "single")
    orphans = subprocess.check_output([sys.executable, "-c", LIKE_PROCESS_1, cli.name], text=True)
    assert orphans.split() == []
