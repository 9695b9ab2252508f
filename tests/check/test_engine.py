"""These tests check the models and the engine that explains lost points.

The models are correct, the engine can distinguish each fault from the others, and fixing a finding
gains the points that the finding claims.
"""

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

# `pcom` does not check these rules. Each is listed under an assignment that does.
BEYOND_PCOM = {
    "ipv4": {
        "is_well_formed",
        "strip_padding",
        "is_broadcast",
        "is_martian",
        "learns_from",
        "answers_arp_for",
        "checksum",
        "may_send_error",
        "join_fragments",
        "fragment_offset",
        "copied_options",
    },
    "sr": {"on_arp_timeout", "return_path", "has_valid_icmp_checksum"},
}
NO_CHECK_IN_RIP = "ignores an update that advertises a route as unreachable"


def fault_cases():
    """Yield each fault that is a mistake, with the assignments to try it on, in order."""
    for fault in (fault for fault in IPV4.faults if not fault.is_allowed):
        first = next((name for name, rules in BEYOND_PCOM.items() if fault.rule in rules), "pcom")
        yield pytest.param(dict.fromkeys([first, "pcom", "ipv4", "sr"]), fault, id=fault.does[-70:])
    for name, kind in (("nrp", NRP), ("rip", RIP)):
        for fault in kind.faults:
            if fault not in IPV4.faults and (name, fault.does) != ("rip", NO_CHECK_IN_RIP):
                yield pytest.param([name], fault, id=f"{name}: {fault.does[-70:]}")


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in assignment.built_in_paths()
        if not (in_memory.load(name).dialect or in_memory.load(name).routing)
    ],
)
def test_the_model_gets_the_full_score_and_no_advice(name):
    result = in_memory.check_model(name, [], ["thousand-packets", "long use"])
    assert (result.passed, in_memory.blocks(result)) == (True, [])


@pytest.mark.parametrize("name", ["pcom", "ipv4", "nrp", "rip"])
def test_the_builtin_router_satisfies_the_model(name):
    result = in_memory.check(name, in_memory.in_python(), ["long use"])
    assert in_memory.blocks(result) == []


@pytest.mark.parametrize(
    ("assignments", "fault"),
    [
        pytest.param(*case.values, id=case.id, marks=[pytest.mark.slow] if number % 16 else [])
        for number, case in enumerate(fault_cases())
    ],
)
def test_each_fault_is_the_only_finding(assignments, fault):
    """Each fault is tested on the first of its assignments that gives a finding.

    The default suite runs only a sample, because `test_faulty_routers.py` reaches most faults
    through real code.
    """
    reports = (in_memory.blocks(in_memory.check_model(name, [fault])) for name in assignments)
    (finding,) = next(filter(None, reports))
    # Of two mistakes in one rule, the first can hide the second.
    words = fault.does.split(", and ")[0] if fault.is_compound else fault.does
    assert re.search(f"{re.escape(words)}|advertises .* back on", finding)


def together(one, other):
    """Return one mistake that has the patches of both, or None if those patches conflict."""
    patches = [(one.old, one.new), *one.more, (other.old, other.new), *other.more]
    source = SOLUTION.read_text()
    places = sorted((source.find(old), len(old)) for old, _ in patches)
    if any(start + size > next_start for (start, size), (next_start, _) in pairwise(places)):
        return None
    both = replace(one, more=tuple(patches[1:]))
    try:
        return both if both.source() else None
    except AssertionError:
        return None


def claims_are_true(one, other, folder):
    """Return whether each finding claims exactly the checks that fixing one mistake gains."""

    def check(mistake):
        return in_memory.check("pcom", in_memory.program_of(mistake, folder))

    result = check(together(one, other))
    lost = in_memory.failed(result)
    gains = [lost - in_memory.failed(check(unfixed)) for unfixed in (other, one)]
    findings, _advice = rank_findings(result, True)
    claims = [{outcome.name for outcome in finding.checks_gained} for finding in findings]
    return all(claim in gains for claim in claims)


@pytest.mark.parametrize("pairs", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_fixing_a_finding_gains_the_points_that_it_claims(tmp_path, pairs):
    """The aim is true claims for 9 pairs of 10.

    This test asks only for the lower share that docs/performance.md reports.
    """
    mistakes = [m for m in in_c.MISTAKES if m.caught_by not in in_memory.HEAVY]
    random = Random(pairs)
    wrong = []
    tried = 0
    while tried < pairs:
        one, other = random.sample(mistakes, 2)
        if together(one, other):
            tried += 1
            if not claims_are_true(one, other, tmp_path):
                wrong.append((one.name, other.name))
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
