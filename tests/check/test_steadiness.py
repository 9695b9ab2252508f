"""These tests show that a score depends only on the student's router.

A slow or broken machine never costs points, and nobody earns any by running the lab's own router.
"""

import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import router
from lab.check.harness import timeouts
from lab.check.harness.timeouts import NoVerdict, Timeout
from lab.net.channel.calls import ProgramState
from lab.net.client import requirements
from tests.check import in_memory
from tests.check.faulty import SOLUTION, build_c, in_c
from tests.net.helpers import eventually, processes

CHECK_USER_ROUTER = ("check", "pcom", "--router", "./router")


@pytest.fixture
def clock(monkeypatch):
    """Replace the clock with a fake one. A test sets the time in the list that this returns."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(timeouts, "slowdown_factor", lambda: 1)
    return now


def seconds_until_expiry(clock, state_at):
    timeout = Timeout(sleep_budget=0.5, work_budget=3)
    while not timeout.has_expired(state_at(clock[0])):
        clock[0] += 0.01
    return clock[0]


@pytest.mark.parametrize(
    ("state_at", "seconds"),
    [
        (lambda t: ProgramState(), 0.5),
        (lambda t: ProgramState(has_unread=True), 3),
        (lambda t: ProgramState(busy=True, cpu_seconds=t), 3),
        (lambda t: ProgramState(busy=True, cpu_seconds=t / 50), 150),
    ],
    ids=["asleep", "asleep with a frame unread", "working", "with a fiftieth of a CPU"],
)
def test_only_sleep_and_cpu_time_count(clock, state_at, seconds):
    assert seconds_until_expiry(clock, state_at) == pytest.approx(seconds, abs=0.02)


def test_a_slow_cpu_gets_more_time_and_a_starved_router_gets_no_verdict(clock, monkeypatch):
    monkeypatch.setattr(timeouts, "slowdown_factor", lambda: 10)
    seconds = seconds_until_expiry(clock, lambda t: ProgramState(busy=True, cpu_seconds=t))
    assert seconds == pytest.approx(30, abs=0.02)
    with pytest.raises(NoVerdict):
        seconds_until_expiry(clock, lambda t: ProgramState(busy=True))


STALLING_CHECK = """
import os, subprocess
from pathlib import Path
from lab.check import check

@check()
def stalls(bench):
    runs = Path("runs")
    runs.write_text(runs.read_text() + "x")
    if len(runs.read_text()) <= int(os.environ["STALLS"]):
        me = os.getpid()
        subprocess.run(["sh", "-c", f"kill -STOP {me}; sleep 0.6; kill -CONT {me}"])
        assert False, "too late"
"""


@pytest.mark.parametrize(("stalls", "status"), [(1, 0), (9, 2)])
def test_a_check_that_fails_in_a_stall_runs_again_and_then_there_is_no_verdict(cli, stalls, status):
    cli.write("a.yaml", "topology: single\nscripts: [c.py]\nchecks: {stalls: 1}")
    cli.write("c.py", STALLING_CHECK)
    cli.write("runs", "")
    cli.env["STALLS"] = str(stalls)
    done = cli("check", "a.yaml", status=status)
    assert ("no verdict" in done.stderr, "Score" in done.stdout) == (bool(status), not status)


def test_on_a_virtual_clock_a_stall_changes_no_finding(tmp_path, monkeypatch):
    mistake = next(mistake for mistake in in_c.MISTAKES if mistake.name == "no ICMP")

    def findings():
        return in_memory.blocks(in_memory.check_mistake(mistake, tmp_path, only="time-exceeded"))

    without_stalls = findings()
    seconds = itertools.count()
    monkeypatch.setattr(timeouts, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    assert findings() == without_stalls != []


def test_after_a_stall_the_other_findings_are_still_shown(cli):
    build_c(cli.folder, SOLUTION.read_text().replace("ip->ttl--;", "ip->ttl -= 2;"))
    checks = "{stalls: 1, ttl-decrement: 1}"
    cli.write("a.yaml", f"topology: pcom\ntable: pcom\nscripts: [c.py]\nchecks: {checks}")
    cli.write("c.py", STALLING_CHECK)
    cli.write("runs", "")
    cli.env["STALLS"] = "9"
    done = cli("check", "a.yaml", "--router", "./router", "-o", "out.txt", status=2)
    assert "the TTL is 1 too low" in done.stdout
    assert "There is no score" in done.stdout
    assert not (cli.folder / "out.txt").exists()


# This fake bwrap starts a program with no capabilities, as happens under Ubuntu's AppArmor profile.
BWRAP_WITHOUT_CAPABILITIES = f"""#!{sys.executable}
import os, sys
program = sys.argv[sys.argv.index("--nproc=512") + 1 :]
options = [word.replace("--cap-add", "--cap-drop") for word in sys.argv[1 : sys.argv.index("--")]]
os.execv("{shutil.which("bwrap")}", ["bwrap", *options, "--", *program])
"""


@pytest.mark.parametrize(
    ("bwrap", "cause"),
    [
        ("#!/bin/sh\necho 'bwrap: no permissions' >&2; exit 1\n", "no permissions"),
        (BWRAP_WITHOUT_CAPABILITIES, "it may not open a raw socket"),
    ],
    ids=["refused", "no capabilities"],
)
def test_a_sandbox_that_cannot_start_is_not_the_routers_fault(cli, bwrap, cause):
    cli.write("bin/bwrap", bwrap)
    cli.write("class/ana/router", "#!/bin/sh\n")
    cli.env["PATH"] = f"{cli.folder}/bin:{cli.env['PATH']}"
    check = ("check", "pcom", "--router", "class/ana/router")
    for words in (check, ("grade", "pcom", "class", "-o", "out"), ("doctor",)):
        done = cli(*words, status=2)
        assert "sandbox cannot start" in done.stdout + done.stderr
        assert cause in done.stdout + done.stderr
    assert not list(cli.folder.glob("out/results/*"))


@pytest.mark.parametrize(
    "line",
    [
        'exec lab-router --rtable "$@"',
        'exec python3 -m router --rtable "$@"',
        f"PYTHONPATH={Path(router.__file__).parents[1]} exec {sys.executable} -m router "
        '--rtable "$@"',
    ],
    ids=["the command", "the module", "by its path"],
)
def test_a_submission_cannot_run_the_labs_own_router(cli, line):
    cli.write("router", f"#!/bin/sh\n{line}\n")
    assert "Score: 0/4" in cli(*CHECK_USER_ROUTER, "-k", "arp-reply", status=1).stdout


def test_a_router_that_raises_as_it_starts_is_told_so(cli):
    cli("new", ".")
    starter = (cli.folder / "router").read_text()
    cli.write(
        "router", starter.replace("    while True:", "    {}['no such key']\n    while True:")
    )
    text = cli(*CHECK_USER_ROUTER, status=1).stdout
    assert "as it started" in text
    assert "KeyError: 'no such key'" in text
    assert "nothing is written" not in text


def test_an_interrupted_check_leaves_nothing_running(cli):
    for number in (signal.SIGINT, signal.SIGKILL):
        with cli.popen("check", "ipv4", stdout=subprocess.PIPE, text=True) as checker:
            checker.stdout.readline()
            checker.send_signal(number)
        eventually(lambda: not processes(cli.name))


@pytest.mark.slow
@pytest.mark.parametrize("words", [("check", "pcom"), CHECK_USER_ROUTER], ids=["builtin", "in C"])
def test_with_a_twentieth_of_a_core_a_correct_router_loses_no_point(cli, words):
    build_c(cli.folder, SOLUTION.read_text())
    pin = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    spin = [*pin, "timeout", "900", "sh", "-c", "while :; do :; done"]
    busy_loops = [subprocess.Popen(spin, start_new_session=True) for _ in range(20)]
    try:
        command = [*pin, cli.program, *words, "-k", "arp,echo-reply,ping"]
        done = subprocess.run(command, cwd=cli.folder, env=cli.env, capture_output=True, text=True)
    finally:
        for busy_loop in busy_loops:
            busy_loop.terminate()
            busy_loop.wait()
    assert "FAIL" not in done.stdout
    assert done.returncode == 0 or "no verdict" in done.stderr


def test_the_remedy_names_ubuntus_profile_only_while_it_is_on(tmp_path, monkeypatch):
    monkeypatch.setattr(requirements, "APPARMOR_DIR", str(tmp_path))
    assert "--privileged" in requirements.bubblewrap_remedy()
    (tmp_path / "bwrap-userns-restrict").touch()
    assert (
        f"apparmor_parser -R {tmp_path}/bwrap-userns-restrict" in requirements.bubblewrap_remedy()
    )
    (tmp_path / "disable").mkdir()
    (tmp_path / "disable" / "bwrap-userns-restrict").touch()
    assert "--privileged" in requirements.bubblewrap_remedy()


SPIN = """#include <time.h>
#include <unistd.h>
static void spin(double seconds)
{
    for (clock_t end = clock() + seconds * CLOCKS_PER_SEC; clock() < end;);
}
#define FRAME_LIMIT"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (
            "    struct route *best = NULL;",
            "    static uint32_t last[2];\n"
            "    if (address != last[0] && address != last[1])\n"
            "        spin(200e-6), last[1] = last[0], last[0] = address;\n"
            "    struct route *best = NULL;",
        ),
        (
            "    for (;;) {",
            "    if (route_count > 1000 && !fork())\n        spin(4), _exit(0);\n    for (;;) {",
        ),
    ],
    ids=["a cache of recent destinations", "work on a large table after the start"],
)
def test_only_the_size_of_the_table_counts_in_lookup_speed(cli, old, new):
    source = SOLUTION.read_text().replace("#define FRAME_LIMIT", SPIN).replace(old, new)
    assert new in source
    build_c(cli.folder, source)
    assert "Score: 8/8" in cli(*CHECK_USER_ROUTER, "-k", "lookup-speed").stdout
