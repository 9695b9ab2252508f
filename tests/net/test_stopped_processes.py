"""Ctrl-Z, debuggers and SIGSTOP."""

import contextlib
import os
import pty
import select
import signal
import subprocess
from pathlib import Path

import pytest

from tests.net.helpers import eventually, processes


class Terminal:
    """An interactive bash, with job control."""

    def __init__(self, cli):
        self.ours, theirs = pty.openpty()
        self.shell = subprocess.Popen(
            ["setsid", "--ctty", "env", "--default-signal", "bash", "--norc", "-i"],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            cwd=cli.folder,
            env={**cli.env, "PS1": "prompt> ", "TERM": "dumb", "HISTFILE": ""},
        )
        os.close(theirs)
        self.unread = ""
        self.expect("prompt> ")

    def type(self, keys, expected):
        os.write(self.ours, keys.encode())
        return self.expect(expected)

    def expect(self, text):
        while text not in self.unread:
            assert select.select([self.ours], [], [], 30)[0], f"no {text!r} in {self.unread!r}"
            self.unread += os.read(self.ours, 4096).decode(errors="replace")
        before, _, self.unread = self.unread.partition(text)
        return before

    def close(self):
        os.close(self.ours)
        self.shell.wait(30)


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
