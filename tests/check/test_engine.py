"""The models are right, each of their faults is told from the others, and points are honest."""

import re
from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest

from lab.check import assignment
from lab.check.engine.shrink import minimize
from lab.check.kinds import IPV4, NRP, RIP
from lab.check.reports.findings import rank_findings
from tests.check import in_memory
from tests.check.faulty import SOLUTION, in_c

BEYOND_PCOM = {
    "ipv4": {
        *("is_well_formed", "strip_padding", "is_broadcast", "is_martian", "learns_from"),
        *(
            "answers_arp_for",
            "checksum",
            "may_send_error",
            "join_fragments",
            "fragment_offset",
            "copied_options",
        ),
    },
    "sr": {"on_arp_timeout", "return_path", "has_valid_icmp_checksum"},
}
NO_CHECK_IN_RIP = "ignores a route that is announced as unreachable"


def faults():
    for fault in (fault for fault in IPV4.faults if not fault.is_allowed):
        first = next((name for name, rules in BEYOND_PCOM.items() if fault.rule in rules), "pcom")
        yield pytest.param(dict.fromkeys([first, "pcom", "ipv4", "sr"]), fault, id=fault.does[-70:])
    for name, kind in (("nrp", NRP), ("rip", RIP)):
        for fault in kind.faults:
            if fault not in IPV4.faults and (name, fault.does) != ("rip", NO_CHECK_IN_RIP):
                yield pytest.param([name], fault, id=f"{name}: {fault.does[-70:]}")


@pytest.mark.parametrize("name", assignment.built_in_paths())
def test_the_model_gets_full_marks_and_no_advice(name):
    result = in_memory.check_model(name, [], ["thousand-packets", "long use"])
    assert (result.passed, in_memory.blocks(result)) == (True, [])


@pytest.mark.parametrize("name", ["pcom", "ipv4", "nrp", "rip"])
def test_our_router_satisfies_the_model(name):
    result = in_memory.check(name, in_memory.in_python(), ["long use"])
    assert in_memory.blocks(result) == []


@pytest.mark.parametrize(
    ("assignments", "fault"),
    [
        pytest.param(*case.values, id=case.id, marks=[pytest.mark.slow] if number % 16 else [])
        for number, case in enumerate(faults())
    ],
)
def test_each_fault_is_the_only_finding(assignments, fault):
    """It is tried on the first assignment that asks for its rule. The default suite has a sample,
    because `test_faulty_routers.py` reaches most faults through real code."""
    reports = (in_memory.blocks(in_memory.check_model(name, [fault])) for name in assignments)
    (finding,) = next(filter(None, reports))
    # Of two mistakes in one rule, the first can hide the second.
    words = fault.does.split(", and ")[0] if fault.is_compound else fault.does
    assert re.search(f"{re.escape(words)}|offers .* back on", finding)


def together(one, other):
    """Return a router with both mistakes, or None if they are in the same lines."""
    patches = [(one.old, one.new), *one.more, (other.old, other.new), *other.more]
    source = SOLUTION.read_text()
    places = sorted((source.find(old), len(old)) for old, _ in patches)
    if any(at + size > after for (at, size), (after, _) in pairwise(places)):
        return None
    both = replace(one, more=tuple(patches[1:]))
    try:
        return both if both.source() else None
    except AssertionError:
        return None


def claims_are_true(one, other, folder):
    """Each finding claims exactly the checks that pass when one of the two mistakes is fixed."""

    def check(mistake):
        return in_memory.check("pcom", in_memory.program_of(mistake, folder))

    result = check(together(one, other))
    lost, rest = in_memory.failed(result), [in_memory.failed(check(m)) for m in (other, one)]
    gains = [lost - left for left in rest]
    claims = [{outcome.name for outcome in m.checks_gained} for m in rank_findings(result, True)[0]]
    return all(claim in gains for claim in claims)


@pytest.mark.parametrize("pairs", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_fixing_a_finding_gains_the_points_that_it_claims(tmp_path, pairs):
    """The aim is 9 of 10. This holds the share that docs/performance.md gives, which is lower."""
    mistakes = [m for m in in_c.MISTAKES if m.caught_by not in in_memory.HEAVY]
    random, wrong, tried = Random(pairs), [], 0
    while tried < pairs:
        one, other = random.sample(mistakes, 2)
        if together(one, other):
            tried += 1
            wrong += [] if claims_are_true(one, other, tmp_path) else [(one.name, other.name)]
    assert len(wrong) <= 0.15 * pairs, wrong


def test_a_check_that_two_mistakes_lose_needs_both(tmp_path):
    named = {mistake.name: mistake for mistake in in_c.MISTAKES}
    both = together(named["TTL lowered twice"], named["ICMP checksum byte-swapped"])
    first, second = in_memory.blocks(in_memory.check("pcom", in_memory.program_of(both, tmp_path)))
    assert "You need both this and finding 2 for 6 points: traceroute." in first
    assert "1 lost check, 2 points: ttl-decrement" in second


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 30))]
)
def test_any_three_faults_together_get_findings(seed):
    chosen = Random(seed).sample([f for f in IPV4.faults if not f.is_allowed], 3)
    result = in_memory.check_model("pcom", chosen)
    assert all(outcome.findings for outcome in result.outcomes if outcome.failed)


@pytest.mark.parametrize("needed", [[], [0], [7], [3, 40], [0, 1, 49]])
def test_shortening_keeps_just_what_is_needed(needed):
    assert minimize(range(50), lambda kept: set(needed) <= set(kept)) == needed


def test_a_mistake_that_shows_only_in_long_use_is_blamed_for_the_check_that_it_loses(tmp_path):
    (tmp_path / "a.yaml").write_text("topology: pcom\ntable: pcom\nchecks: {forward: 4}")
    fault = next(f for f in IPV4.faults if f.does == "does nothing with any IP packet")
    (finding,) = in_memory.blocks(
        in_memory.check_model(str(tmp_path / "a.yaml"), [fault], ["long use"])
    )
    assert finding.startswith("1. Start here. This explains 1 lost check, 4 points: forward. Your")
    assert fault.does in finding
