"""These tests check that a lab leaves nothing behind, however it exits.

They also check that `lab status` is correct after one of the lab's processes has been killed.
"""

import contextlib
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from lab.net.programs.process import LOG_BYTES
from tests.net.helpers import eventually, machine_state, processes


@pytest.fixture(autouse=True)
def leaves_nothing(cli):
    (cli.folder / "home").mkdir()
    cli.env |= dict.fromkeys(("HOME", "TMPDIR", "XDG_RUNTIME_DIR"), str(cli.folder / "home"))
    before = machine_state()
    yield
    eventually(lambda: not processes(cli.name))
    assert cli.json("status")["state"] == "down"
    assert machine_state() == before
    assert list((cli.folder / "home").iterdir()) == []


def kill(cli, matches):
    """Kill the lab's process with the lowest id among those whose command line matches."""
    pid = min(pid for pid, command in processes(cli.name).items() if matches(command))
    os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize("rounds", [2, pytest.param(50, marks=pytest.mark.slow)])
def test_up_and_down(cli, rounds):
    for _ in range(rounds):
        cli("up", "lan")
        cli("exec", "h1", "--", "sh", "-c", "setsid sleep 600 >/dev/null 2>&1 &")
        cli("ping", "h3", "h4", "-c", 1)
        cli("down")
        assert processes(cli.name) == {}


def test_four_labs_at_once(cli):
    def session(number):
        name = f"--name={cli.name}-{number}"
        try:
            cli("up", "chain4", name)
            if number % 2:
                cli("link", "r2", "r3", "down", name)
            return cli("ping", "h1", "h2", "-c", 1, "-W", 1, name, status=None).returncode
        finally:
            cli("down", name)

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(session, range(4))) == [0, 1, 0, 1]


@pytest.mark.parametrize("start", ["unshare", "sh -c", "/"], ids=["unshare", "init", "supervisor"])
def test_killing_the_labs_own_processes_takes_all_of_it(cli, start):
    cli("up", "single")
    kill(cli, lambda command: command.startswith(start) and "supervisor" in command)
    eventually(lambda: not processes(cli.name))


def test_a_killed_shell_or_router_spoils_nothing_else(cli):
    cli("up", "single")
    kill(cli, lambda command: command.endswith("mininet:h1 "))
    kill(cli, lambda command: command.endswith("mininet:r1 "))
    for _ in range(3):  # a router that keeps crashing
        kill(cli, lambda command: command.startswith("lab-fork-server"))
        cli("ping", "h1", "h2", "-c", 1)
        kill(cli, lambda command: "--control" in command)
        eventually(lambda: "was killed by SIGKILL" in cli("status").stdout)
        cli("node", "r1", "start")
    os.kill(cli.json("status")["pid"], signal.SIGSTOP)
    cli("down")


@pytest.mark.parametrize("rounds", [6, pytest.param(60, marks=pytest.mark.slow)])
def test_ctrl_c_or_kill_9_at_random_moments_of_start_up(cli, rounds):
    random = Random(rounds)
    for number in range(rounds):
        with cli.popen("up", "ring6", stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as up:
            eventually(lambda: len(processes(cli.name)) > 1)
            time.sleep(random.uniform(0, 0.6))
            victim = random.choice([*processes(cli.name), up.pid]) if number % 3 == 2 else up.pid
            with contextlib.suppress(ProcessLookupError):
                os.kill(victim, signal.SIGKILL if number % 3 else signal.SIGINT)
            try:
                assert b"Traceback" not in up.communicate(timeout=90)[1]
            finally:
                up.kill()
        if up.returncode:
            eventually(lambda: not processes(cli.name) or cli.json("status")["state"] == "up")
        cli("down")
        assert processes(cli.name) == {}


def test_a_node_whose_shell_dies_at_once_fails_the_start(cli):
    cli.write("bin/mnexec", "#!/bin/sh\nkill -9 $$\n")
    env = {**cli.env, "PATH": f"{cli.folder / 'bin'}:{cli.env['PATH']}"}
    assert "the shell of h1 exited" in cli("up", "single", status=2, env=env, timeout=60).stderr


def test_a_failed_start_says_why(cli):
    cli.write("router", "#!/bin/sh\nsleep 600 &\necho cannot parse line 3\nexit 9\n")
    assert (
        "exited with status 9; its last output: cannot parse line 3"
        in cli("up", "chain4", "--router", "./router", status=1).stderr
    )
    assert "no program './missing'" in cli("up", "single", "--router", "./missing", status=2).stderr


def test_logs_are_bounded_and_a_full_disk_stops_nothing(cli):
    cli.write(
        "router",
        '#!/bin/sh\nyes chatter | head -c 3000000\nexec lab-router --rtable "$@" 2>/dev/full\n',
    )
    cli("up", "single", "--router", "./router")
    assert (
        "No space"
        in cli("exec", "h1", "--", "sh", "-c", "cat /dev/zero > /run/lab/filler", status=1).stderr
    )
    cli("link", "r1", "h2", "down")
    cli("link", "r1", "h2", "up")
    cli("ping", "h1", "h2", "-c", 1)
    assert len(cli("logs", "r1").stdout) == LOG_BYTES
    cli("node", "r1", "start")
    cli("down")
