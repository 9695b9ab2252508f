"""These tests run `lab check` on real programs, and test that its verdicts are fair.

They also test the frames of the builtin router, because it must pass the same checks as Linux.
"""

import json
import os
import re
import subprocess
from xml.etree import ElementTree

import pytest
from scapy.utils import rdpcap

from lab.check import assignment as assignments
from lab.check.reports import gradescope
from lab.check.results import Finding
from lab.check.run.outcomes import unchecked_result
from tests.check.faulty import SOLUTION, build_c, in_c


def json_report(cli, *arguments, status):
    """Run `lab check`, and return its report as parsed JSON."""
    return json.loads(cli("check", *arguments, "--format", "json", status=status).stdout)


@pytest.mark.parametrize(
    "arguments",
    [
        ["ipv4"],
        ["nrp"],
        ["pcom", "--router", "kernel"],
        ["pcom", "--router", "lab-router --rtable", "-k", "forward,ping"],
        pytest.param(["ipv4", "--router", "kernel"], marks=pytest.mark.slow),
        pytest.param(["pcom", "--router", "lab-router --rtable"], marks=pytest.mark.slow),
    ],
    ids=" ".join,
)
def test_the_builtin_router_and_linux_get_full_marks(cli, arguments):
    report = json_report(cli, *arguments, status=None)
    assert [test["output"] for test in report["tests"] if test["status"] != "passed"] == []
    assert report["score"] == sum(test["max_score"] for test in report["tests"])
    assert report["score"] == 100 or "-k" in arguments


def test_a_solution_on_the_c_starter_gets_full_marks(cli):
    cli("new", ".", "--language", "c")
    (cli.folder / "router.c").write_text(SOLUTION.read_text())
    make = subprocess.run(["make", "-s"], cwd=cli.folder, capture_output=True, check=True)
    assert make.stderr == b""
    assert "Score: 100/100" in cli("check", "pcom", "--router", "./router").stdout


def test_unusual_behaviour_that_the_rfcs_allow_passes(cli):
    """This router quotes more of a packet than it must, and sends extra bytes after its ICMP.

    It also sends gratuitous ARP, LLDP, and ARP requests for a neighbour that it already knows.
    """
    source = (
        SOLUTION.read_text()
        .replace("QUOTE 28", "QUOTE 100")
        .replace(
            "net_send(interface, out, 42 + size);",
            "net_send(interface, out, 42 + size + 9);",
        )
    )
    extra_frames = (
        "static int n; if (++n % 7 == 0) { send_arp(interface, 1, NULL, interfaces[interface].ip);"
        " uint8_t other[60] = {255, 255, 255, 255, 255, 255, 2, [12] = 0x88, 0xcc}; "
        "net_send(interface, other, 60);"
        " if (n % 14 == 0 && neighbour_count) send_arp(interface, 1, NULL, neighbours[0].ip); }"
    )
    build_c(
        cli.folder,
        source.replace("if (length > FRAME_LIMIT)", f"{extra_frames} if (length > FRAME_LIMIT)"),
    )
    assert "Score: 100/100" in cli("check", "pcom", "--router", "./router").stdout


@pytest.mark.parametrize(
    ("language", "assignment"), [("c", "pcom"), ("python", "ipv4"), ("python", "nrp")]
)
def test_an_unchanged_starter_gets_0_and_advice_on_where_to_begin(cli, language, assignment):
    cli("new", ".", "--language", language)
    if language == "c":
        subprocess.run(["make", "-s"], cwd=cli.folder, check=True)
    text = cli("check", assignment, "--router", "./router", status=1).stdout
    assert all(
        phrase in text for phrase in ("Score: 0/100", "begin by answering ARP", "not handled yet")
    )
    assert "nothing was written" in cli("new", ".", "--language", language, status=2).stderr


def test_a_router_that_exits_gets_0(cli):
    report = json_report(cli, "pcom", "--router", "true", status=1)
    assert report["score"] == 0
    assert {"name", "score", "max_score", "status", "output"} <= report["tests"][0].keys()
    assert "a router must keep running" in report["tests"][0]["output"]


def test_a_failure_is_reported_in_full_and_the_same_seed_repeats_it(cli):
    next(m for m in in_c.MISTAKES if m.name == "checksum not updated").build(cli.folder)
    arguments = ("check", "pcom", "--router", "./router", "-k", "checksum-update", "--seed")
    text = cli(*arguments, 5, status=1).stdout
    assert all(
        phrase in text
        for phrase in (
            "sent to r-0:",
            "got from r-1:",
            "<-- wrong",
            "the IP checksum is unchanged from",
            "RFC 1624",
        )
    )
    assert len(rdpcap(str(cli.folder / "lab-check" / "checksum-update.pcap"))) > 2
    same_seed = cli(*arguments, 5, status=1).stdout
    other_seed = cli(*arguments, 6, status=1).stdout.replace("--seed 6", "--seed 5")
    assert text == same_seed
    assert text != other_seed


@pytest.mark.parametrize(
    ("bad_code", "problem"),
    [
        ("abort();", "SIGABRT"),
        pytest.param("for (;;);", "stopped reading|did not come", marks=pytest.mark.slow),
    ],
)
def test_a_router_that_crashes_when_it_forwards_keeps_its_points_for_ping(cli, bad_code, problem):
    build_c(cli.folder, SOLUTION.read_text().replace("ip->ttl--;", bad_code))
    report = json_report(
        cli, "pcom", "--router", "./router", "-k", "arp-queue-neighbours,echo", status=1
    )
    tests = report["tests"]
    assert re.search("(crashes or exits|hangs) when it receives a packet", report["output"])
    assert [test["status"] for test in tests] == ["failed", "passed", "passed", "passed"]
    assert re.search(problem, tests[0]["output"])


def test_control_characters_in_a_routers_output_are_escaped(cli):
    cli.write("router", "#!/bin/sh\nprintf '\\033[2J</failure>]]>\\000\\377'\nkill -SEGV $$\n")
    arguments = ("check", "pcom", "--router", "./router", "-k", "arp-reply")
    assert "\\x1b[2J" in cli(*arguments, "--format", "junit", "-o", "out.xml", status=1).stdout
    failure = ElementTree.parse(cli.folder / "out.xml").find("testcase/failure")
    assert "SIGSEGV" in failure.get("message")
    assert "\\x1b[2J</failure>]]>\\x00" in failure.text


@pytest.mark.slow
def test_twenty_runs_on_busy_cores_give_the_same_verdict(cli):
    busy_loops = [
        subprocess.Popen(["timeout", "1500", "sh", "-c", "while :; do :; done"])
        for _ in os.sched_getaffinity(0)
    ]
    try:
        assert [json_report(cli, "pcom", status=0)["score"] for _ in range(20)] == [100] * 20
    finally:
        for busy_loop in busy_loops:
            busy_loop.terminate()
            busy_loop.wait()


def test_any_of_several_shortest_paths_passes(cli):
    cli.write("a.yaml", "topology: grid:3x3\nchecks: {traceroute: 1}")
    assert "Score: 1/1" in cli("check", "a.yaml", "--router", "kernel").stdout


def test_with_linux_forwarding_only_the_routes_that_the_program_installs_earn_points(cli):
    cli.write("a.yaml", "topology: pcom\ntable: pcom\nvia: linux\nchecks: {forward: 9, ping: 1}")
    install = 'while read to via mask _; do ip route add "$to/$mask" via "$via"; done <"$1"'
    for script, score in ((":", 0), (install, 10)):
        cli.write("router", f"#!/bin/sh\n{script}\nexec sleep infinity\n")
        report = cli("check", "a.yaml", "--router", "./router", status=None).stdout
        assert f"Score: {score}/10" in report
        assert "Advice" not in report


def test_gradescope_shows_no_details_of_a_hidden_check():
    task = assignments.load("pcom")
    result = unchecked_result(task, task.items[:2], 1)
    shown, hidden = result.outcomes
    shown.passed = True
    hidden.hidden = True
    hidden.details = "Steps: SECRET"
    hidden.findings = [Finding("k", "SECRET", [], "SECRET")]
    text = gradescope.report(result, reveal=False)
    assert "SECRET" not in text
    output = json.loads(text)["output"]
    hidden.passed = True
    assert json.loads(gradescope.report(result, reveal=False))["output"] == output
    assert f"Score: {shown.points:g}/{shown.points:g}" in output
