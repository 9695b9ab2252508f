"""These tests give the checker routers that each have one mistake.

The checker must catch the mistake, name it in the first finding, and fail no unrelated check. Every
mistake is tested in memory. Real processes are slow, so only a few run that way by default.
"""

import re

import pytest

from lab.check import assignment
from lab.check.kinds import BUILT_IN_CHECKS
from tests.check import in_memory
from tests.check.both_ways import check_both_ways
from tests.check.faulty import SOLUTION, build_c, in_c, in_python
from tests.check.faulty.in_c import unforeseen
from tests.courses import solutions

MISTAKES = in_c.MISTAKES + in_python.MISTAKES
ON_PROCESSES_TOO = {"null pointer at the head", "quotes a zeroed checksum"}
NEEDS_A_REAL_CLOCK = "linear scan"
IN_MEMORY = [m for m in MISTAKES + solutions.RIP_MISTAKES if m.name != NEEDS_A_REAL_CLOCK]
ANY_PING = """
from itertools import combinations
from lab.check import check

@check(network=True)
def any_ping(network):
    assert any(network.host_tools.ping(a, b, 1) for a, b in combinations(network.hosts, 2))
"""


def cases(mistakes):
    """Return a test case for each mistake. All but those in `ON_PROCESSES_TOO` are slow."""
    return [
        pytest.param(m, id=m.name, marks=[] if m.name in ON_PROCESSES_TOO else pytest.mark.slow)
        for m in mistakes
    ]


def check(cli, mistake, status):
    """Build a router with this mistake, check it as a real process, and return the report."""
    mistake.build(cli.folder)
    return check_both_ways(cli, mistake.assignment, "--router", "./router", status=status)


def test_every_mistake_has_an_expected_finding_and_every_check_catches_a_mistake():
    for mistake in MISTAKES + in_c.FATAL + in_c.HARMLESS:
        assert mistake.says
        assert set(mistake.also_costs.split()) <= BUILT_IN_CHECKS.keys()
    assert {mistake.caught_by for mistake in MISTAKES} | solutions.CAUGHT == BUILT_IN_CHECKS.keys()


def assert_named_first_with_all_checks(mistake, folder):
    result = in_memory.check_mistake(mistake, folder)
    allowed = {mistake.caught_by, *mistake.also_costs.split()}
    assert {mistake.caught_by} <= in_memory.failed(result) <= allowed
    assert re.search(mistake.says, in_memory.blocks(result)[0])


@pytest.mark.parametrize("mistake", IN_MEMORY, ids=lambda mistake: mistake.name)
def test_a_mistake_is_caught_by_its_check_and_named_in_memory(tmp_path, mistake):
    """One check is quick, and is enough evidence for most mistakes. The others get every check."""
    result = in_memory.check_mistake(mistake, tmp_path, only=mistake.caught_by)
    assert in_memory.failed(result) == {mistake.caught_by}
    if not re.search(mistake.says, in_memory.blocks(result)[0]):
        assert_named_first_with_all_checks(mistake, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("mistake", IN_MEMORY, ids=lambda mistake: mistake.name)
def test_a_mistake_is_named_first_in_memory(tmp_path, mistake):
    assert_named_first_with_all_checks(mistake, tmp_path)


@pytest.mark.parametrize("mistake", in_c.FATAL, ids=lambda mistake: mistake.name)
def test_a_mistake_that_affects_every_packet_is_the_only_finding_in_memory(tmp_path, mistake):
    (finding,) = in_memory.blocks(in_memory.check_mistake(mistake, tmp_path))
    assert re.search(mistake.says, finding)


@pytest.mark.parametrize("mistake", in_c.HARMLESS, ids=lambda mistake: mistake.name)
def test_a_mistake_that_fails_no_check_is_advice_in_memory(tmp_path, mistake):
    result = in_memory.check_mistake(mistake, tmp_path)
    assert result.passed
    assert re.search(f"^Advice.*{mistake.says}", in_memory.blocks(result)[0])


def test_a_slow_lookup_is_named(cli):
    mistake = next(m for m in MISTAKES if m.name == NEEDS_A_REAL_CLOCK)
    mistake.build(cli.folder)
    arguments = ("check", "pcom", "--router", "./router", "-k", mistake.caught_by)
    assert mistake.says in " ".join(cli(*arguments, status=1).stdout.split())


@pytest.mark.parametrize("mistake", cases(MISTAKES))
def test_a_mistake_is_named_first_and_costs_no_unrelated_check(cli, mistake):
    report = check(cli, mistake, status=1)
    failed = {t["name"]: t["output"] for t in report["tests"] if t["status"] == "failed"}
    assert mistake.caught_by in failed, report["output"]
    unrelated = failed.keys() - {mistake.caught_by, *mistake.also_costs.split()}
    assert not unrelated, f"{sorted(unrelated)}\n{report['output']}"
    assert report["score"] >= 70 or mistake.also_costs == unforeseen.EVERYTHING, report["output"]
    if "ping" in failed and report["score"] > 80:
        # A router that carries no ping at all may score at most 80, so some ping must work.
        cli.write("own.py", ANY_PING)
        start = assignment.find(mistake.assignment).read_text().partition("checks:")[0]
        cli.write("own.yaml", f"{start}scripts: [own.py]\nchecks: {{any-ping: 1}}\n")
        cli("check", "own.yaml", "--router", "./router", "--seed", 1)
    first = " ".join(report["output"].split("\n\n")[0].split())
    assert re.search(mistake.says, first), report["output"]


@pytest.mark.parametrize("mistake", cases(in_c.FATAL))
def test_a_mistake_that_affects_every_packet_is_named_first_and_explains_the_loss(cli, mistake):
    report = check(cli, mistake, status=1)
    first = " ".join(report["output"].split("\n\n")[0].split())
    assert re.search(mistake.says, first), report["output"]
    explained = int(re.search(r"(\d+) points?", first)[1])
    assert report["score"] + explained >= 97, report["output"]


def test_a_second_arp_reply_costs_nothing(cli):
    send = "net_send(interface, &out, sizeof out);"
    build_c(cli.folder, SOLUTION.read_text().replace(send, f"{send} {send}"))
    assert (
        "Score: 6/6"
        in cli("check", "pcom", "--router", "./router", "-k", "arp-reply,arp-only").stdout
    )


@pytest.mark.parametrize("where", [[], ["--no-sandbox"]], ids=["lab", "sockets"])
def test_an_address_left_in_a_field_is_the_same_in_every_run(cli, where):
    head = "struct icmp head = {.type = type};"
    left_over = "void *left = &head; memcpy(&head.id, &left, 4);"
    build_c(cli.folder, SOLUTION.read_text().replace(head, head + left_over))
    arguments = ("check", "pcom", "--router", "./router", "-k", "error-unused", "--seed", 1, *where)
    reports = [cli(*arguments, status=1).stdout for _ in range(2)]
    first, second = (re.search(".*<-- wrong", report)[0] for report in reports)
    assert first == second


@pytest.mark.parametrize("mistake", cases(in_c.HARMLESS))
def test_a_mistake_that_harms_no_host_is_advice(cli, mistake):
    report = check(cli, mistake, status=0)
    assert report["output"].startswith("Advice, which costs nothing.")
    assert re.search(mistake.says, " ".join(report["output"].split()))
