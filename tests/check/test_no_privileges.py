"""These tests run the checker where it cannot create namespaces.

The tests of the faulty routers also compare the verdicts with namespaces and without them.
"""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import pytest

from lab.check.harness.backends.userspace.backend import UserspaceBackend
from lab.net.channel.calls import ResourceLimits
from lab.net.programs import process
from lab.net.programs.process import run_job
from lab.topology import sources
from lab.topology.model import IoMethod
from tests.check.faulty import SOLUTION, build_c, write_c
from tests.courses import solutions
from tests.grade.helpers import GOOD, NO_ARP_REPLY, SHORT, scores
from tests.net.helpers import eventually

USER_ROUTER = ("--router", "./router")
OWN_CHECKS = """
from lab.check import check

@check(network=True)
def real_tool(network):
    "Runs a program."
    network.run(network.hosts[0], ["true"])

@check(cold=True)
def show(bench):
    "Prints the router's output."
    a = bench.neighbours[0]
    bench.send(a, a.arp_request(a.router_ip))
    bench.expect("an ARP reply", lambda frame: frame.is_arp, on=a)
    bench.settle()
    bench.restart()
    print(bench._device.output())
"""


@pytest.fixture
def confined(cli):
    """Run `lab` as an ordinary user who may not create namespaces.

    The limit is set inside a new user namespace, so it does not affect the rest of the machine.
    """
    limit = "echo 0 >/proc/sys/user/max_user_namespaces"
    line = f'{limit} && exec setpriv --inh-caps=-all --ambient-caps=-all {cli.program} "$@"'
    as_user = "unshare --map-user=1000 --map-group=1000 --keep-caps"
    cli.program = str(cli.write("bin/lab", f"#!/bin/sh\nexec {as_user} sh -c '{line}' sh \"$@\"\n"))
    return cli


def write_assignment(cli, checks, topology="pcom"):
    cli.write("own.py", OWN_CHECKS)
    return cli.write("own.yaml", f"topology: {topology}\nscripts: [own.py]\nchecks: {checks}\n")


def test_it_falls_back_by_itself_and_says_so(confined):
    build_c(confined.folder, SOLUTION.read_text())
    # Like the stdbuf of uutils, this fake stdbuf overwrites LD_PRELOAD, which the checker needs.
    confined.write("bin/stdbuf", '#!/bin/sh\nshift\nLD_PRELOAD= exec "$@"\n')
    confined.env["PATH"] = f"{confined.folder}/bin:{confined.env['PATH']}"
    done = confined("check", "pcom", *USER_ROUTER)
    assert "no namespace can be made here" in done.stderr
    assert "there is no sandbox" in done.stdout
    assert "Score: 100/100" in done.stdout
    assert "only where namespaces" in confined("check", "pcom", "--router=kernel", status=2).stderr


def test_the_builtin_router_crosses_a_switch_and_a_narrow_link_and_sees_a_lost_carrier(confined):
    confined("check", "ipv4", "-k", "traceroute,tcp,udp,path-mtu")
    confined("check", "nrp", "-k", "nrp-carrier,nrp-goodbye,nrp-heal-down")
    confined("check", write_assignment(confined, "{ping: 1}", "lan"))


def test_a_vns_router_needs_no_library(confined):
    solutions.build("sr", confined.folder)
    subprocess.run(["cc", "-static", "-o", "sr", "sr.c"], cwd=confined.folder, check=True)
    confined("check", "sr", "-k", "arp-reply,forward,ping")


def test_raw_sockets_behave_as_those_of_linux(cli):
    cli.write("probe.py", Path(__file__).with_name("socket_habits.py").read_text())
    cli.write("own.py", OWN_CHECKS)
    cli.write("own.yaml", "topology: pcom\ntable: empty\nscripts: [own.py]\nchecks: {show: 1}\n")
    words = ("check", "own.yaml", "--router", "python3 probe.py", "--seed", 1)
    real = cli(*words).stderr
    emulated = cli(*words, "--no-sandbox").stderr
    assert len(re.findall("seen: .*", real)) == 17
    assert re.findall("seen: .*", emulated) == re.findall("seen: .*", real)
    assert re.search(r"in /sys: (\w\w:){5}", emulated)


def test_a_hardened_build_works_and_a_static_one_gets_no_verdict(confined):
    write_c(confined.folder, SOLUTION.read_text())
    build = ["cc", "-O2", "-o", "router", "router.c", "net.c"]
    subprocess.run([*build, "-D_FORTIFY_SOURCE=3"], cwd=confined.folder, check=True)
    confined("check", "pcom", *USER_ROUTER, "-k", "echo-reply")
    subprocess.run([*build, "-static"], cwd=confined.folder, check=True)
    assert "is linked statically" in confined("check", "pcom", *USER_ROUTER, status=2).stderr


def test_a_check_that_cannot_run_says_so_and_is_not_lost(confined):
    build_c(confined.folder, NO_ARP_REPLY)
    path = write_assignment(confined, "{arp-reply: 10, echo-reply: 30, real-tool: 60}")
    path.write_text(f"table: pcom\n{path.read_text()}")
    words = ("check", path, *USER_ROUTER)
    why = "It cannot run here: it runs true on a real host."

    text = confined(*words, status=1).stdout
    assert re.search(rf"skip +0/0 +real-tool +{why}", text)
    assert "scaled up from the others' 30/40" in text
    assert "Score: 75/100" in text
    report = json.loads(confined(*words, "--format=json", "-k", "echo,real").stdout)
    assert (report["score"], report["tests"][1]["max_score"]) == (90, 0)
    assert report["tests"][1]["output"] == why
    suite = ElementTree.fromstring(confined(*words, "--format=junit", "-k", "echo,real").stdout)
    assert (suite.get("failures"), suite.find("*/skipped").get("message")) == ("0", why)
    assert why in confined(*words, "--format=html", "-k", "echo,real").stdout
    assert "no check can run here" in confined(*words, "-k", "real", status=2).stderr
    assert json.loads((confined.folder / "lab-check/last-run.json").read_text())["failed"] == [
        "arp-reply"
    ]


def test_grade_does_without_a_sandbox_only_when_told(confined):
    write_c(confined.folder / "class/ana", GOOD)
    write_c(confined.folder / "class/bo", NO_ARP_REPLY)
    words = ("grade", confined.write("short.yaml", SHORT), "class", "-o", "out")
    assert "--no-sandbox" in confined(*words, status=2).stderr
    assert not (confined.folder / "out").exists()
    assert scores(confined.json(*words, "--no-sandbox")) == {"ana": 100, "bo": 60}
    assert "there is no sandbox" in (confined.folder / "out/reports/ana/report.txt").read_text()


def test_a_check_can_be_debugged(confined):
    build_c(confined.folder, SOLUTION.read_text())
    words = ("check", "pcom", *USER_ROUTER, "--debug", "-k", "arp-reply")
    assert "pass" in confined(*words, stdin=subprocess.DEVNULL).stdout


def test_an_interrupted_check_leaves_no_process_and_no_file(confined, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("t")
    confined.env["TMPDIR"] = str(scratch)
    confined.write("router", "#!/bin/sh\nsleep 60 &\necho $! $HOME >>started\nwait\n")
    started = confined.folder / "started"
    with confined.popen("check", "pcom", *USER_ROUTER, stderr=subprocess.DEVNULL) as run:
        eventually(lambda: started.exists() and started.read_text())
        run.send_signal(signal.SIGINT)
    for pid, home in map(str.split, started.read_text().splitlines()):
        stat = Path(f"/proc/{pid}/stat")
        assert not stat.exists() or ") Z " in stat.read_text()
        assert not os.path.exists(home)


@pytest.mark.parametrize("what", ["router", "build"])
def test_a_program_is_stopped_although_the_interrupt_came_as_it_started(monkeypatch, what):
    spawn, started = process._spawn, []

    def spawn_and_interrupt(*arguments):
        started.append(spawn(*arguments))
        signal.raise_signal(signal.SIGINT)
        return started[-1]

    def start(backend):
        if what == "build":
            backend.run_build(["sleep", "60"])
        topology = sources.load("single")
        topology.routers[0].program = ("sh", "-c", "sleep 60")
        backend.build_network(topology)
        backend.device(topology.routers[0].name).start("")

    monkeypatch.setattr(process, "_spawn", spawn_and_interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), closing(UserspaceBackend(IoMethod.RAW)) as backend:
            start(backend)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert [program.returncode for program in started] == [-signal.SIGKILL]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pcom", "ipv4", "nrp", "sr", "cs640"])
def test_under_gvisor_a_correct_router_gets_all_the_points(cli, name):
    if name == "pcom":
        build_c(cli.folder, SOLUTION.read_text())
    elif name in ("sr", "cs640"):
        solutions.build(name, cli.folder)
    runsc = ["runsc", "--network=none", "--ignore-cgroups"]
    if os.getuid() != 0:
        runsc.append("--rootless")
    check = [sys.executable, "-m", "lab", "check", name]
    if name == "pcom":
        check += USER_ROUTER
    # gVisor has its own /tmp, so the files are passed in as a tar archive.
    files = subprocess.run(["tar", "c", "."], cwd=cli.folder, capture_output=True).stdout
    script = 'cd "$(mktemp -d)" && tar x && exec "$@"'
    command = [*runsc, "do", "sh", "-c", script, "sh", *check]
    done = subprocess.run(command, input=files, capture_output=True, timeout=600, cwd="/")
    assert b"no namespace can be made here" in done.stderr
    assert b"Score: 100/100" in done.stdout, done.stdout.decode()


def test_a_job_is_waited_for_where_python_has_no_pidfd(monkeypatch):
    monkeypatch.delattr(os, "pidfd_open", raising=False)
    limits = ResourceLimits(1 << 30, 1 << 20)
    exit_reason, output = run_job(["sh", "-c", "echo hi; exit 3"], limits, 20)
    assert (exit_reason.text, output) == ("exited with status 3", b"hi\n")
    exit_reason, _ = run_job(["sleep", "60"], limits, 0.05)
    assert exit_reason.text == "took more than 0.05 s"
