"""These tests check the switch assignments in memory: their checks, their model and its faults."""

import re
from dataclasses import replace
from functools import cache, partial

import pytest

from lab.check import assignment
from lab.check.assignment import CheckSelection
from lab.check.harness.frame import BaseFrame
from lab.check.kinds import switch
from lab.common.errors import LabError
from router.bridge.spanning_tree import SpanningTreeProtocol
from tests.check import in_memory
from tests.check.switches.programs import FOR_2025, OwnSwitch, rl_program

NAMES = ["switch", "rl-2025", "rl", "cs640-switch"]
TREE_OF_RL = {"tree-triangle", "tree-root"}


@cache
def with_extra(name):
    return assignment.load(name, selection=CheckSelection(parts=("extra",)))


def check_model(name, faults):
    """Check the model. It has no spanning tree, so those checks are left out."""
    task = in_memory.load(name)
    items = [item for item in task.items if not item.check.name.startswith(("tree-", "bpdu-"))]
    task = replace(task, items=items)
    return in_memory.check(task, partial(task.kind.model, task.course, faults))


@pytest.mark.parametrize("name", NAMES)
def test_the_model_gets_the_full_score_and_no_advice(name):
    result = check_model(name, [])
    assert (result.passed, in_memory.blocks(result)) == (True, [])


@pytest.mark.parametrize("seed", [1, 2])
def test_the_labs_own_switch_gets_the_full_score_and_no_advice(seed):
    result = in_memory.check("switch", OwnSwitch, seed=seed)
    assert (result.score, in_memory.blocks(result)) == (100, [])


@pytest.mark.parametrize(("name", "patches"), [("rl", []), ("rl-2025", [FOR_2025])])
def test_a_solution_to_rl_gets_the_full_score_also_with_the_extra_part(name, patches):
    result = in_memory.check(with_extra(name), rl_program(*patches))
    assert (in_memory.failed(result), in_memory.blocks(result)) == (set(), [])
    assert result.score > 100


@pytest.mark.parametrize("name", ["rl", "rl-2025"])
def test_rl_has_the_points_of_its_course(name):
    points = {}
    for item in in_memory.load(name).items:
        points[item.part] = points.get(item.part, 0) + item.points
    assert points == {"Learning": 30, "VLANs": 30, "Spanning tree": 40}


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(fault, id=fault.does[-60:], marks=[pytest.mark.slow] if number % 8 else [])
        for number, fault in enumerate(switch.KIND.faults)
    ],
)
def test_each_fault_is_the_only_finding(fault):
    reports = (in_memory.blocks(check_model(name, [fault])) for name in NAMES)
    (finding,) = next(filter(None, reports))
    assert fault.does in finding
    assert "router" not in finding


SEND_TAGGED = "self.send(out, frame[:12] + tag + frame[12:])"
RL_MISTAKES = {
    "keeps a host's first port after the host has moved": (
        {"host-moves"},
        ("self.table[source] = port", "self.table.setdefault(source, port)"),
        ("out == port or", "(out == port and destination not in self.table) or"),
    ),
    "delivers a unicast to a known host of another VLAN": (
        {"vlan-unicast"},
        ("self.vlans[out] == vlan and", "(self.vlans[out] == vlan or len(ports) == 1) and"),
    ),
    "leaves the tag on a frame that goes to an access port": (
        {"trunk-untag"},
        ("        vlan = self.vlans[port]\n", "        vlan, whole = self.vlans[port], frame\n"),
        ("self.send(out, frame)", "self.send(out, whole)"),
    ),
    "adds one more tag for each trunk when it floods a frame": (
        {"trunk-tag"},
        (SEND_TAGGED, "self.send(out, frame := frame[:12] + tag + frame[12:])"),
    ),
    "drops every multicast": (
        {"flood-multicast"},
        (
            "        if port in self.blocked or",
            "        if destination[0] == 1 or port in self.blocked or",
        ),
    ),
    "reads only the last digit of a VLAN": (
        {"vlan-numbers"},
        ("int(vlans[name])", "int(vlans[name][-1])"),
    ),
    "There is a storm: h0's broadcast circles through s0, s1, s2, and": (
        TREE_OF_RL,
        ("p != root_port and m < self.best", "False"),
    ),
    "in one direction.*must also drop the hosts' frames that arrive": (
        TREE_OF_RL,
        ("if port in self.blocked or (", "if ("),
    ),
    "to reach h. once, but 0 copies came": (
        TREE_OF_RL,
        ("p != root_port and m < self.best", "m < self.best"),
    ),
    "to take the path s0 > s2 > s1, but it crossed s0 > s1": (
        {"tree-root"},
        ("int(priority), mac", "100 - int(priority), mac"),
    ),
}


@pytest.mark.parametrize("says", RL_MISTAKES)
def test_a_mistake_in_rl_is_named_and_costs_only_its_checks(says):
    costs, *patches = RL_MISTAKES[says]
    result = in_memory.check("rl", rl_program(*patches))
    (finding,) = in_memory.blocks(result)
    assert in_memory.failed(result) == costs
    assert re.search(says, finding)


def test_rl_scores_only_what_its_handout_asks():
    sends_back = ("out == port or", "(out == port and destination not in self.table) or")
    trusts_tags = ("(frame[12:14] == TAG_TYPE) != (port in self.trunks)", "False")
    reads_tags = ("if vlan is None:\n", "if frame[12:14] == TAG_TYPE:\n")
    program = rl_program(sends_back, trusts_tags, reads_tags)
    assert in_memory.blocks(in_memory.check("rl", program)) == []
    assert in_memory.failed(in_memory.check(with_extra("rl"), program)) == {
        "same-port",
        "tag-from-host",
    }


def test_the_tag_of_2024_costs_points_in_2025():
    result = in_memory.check("rl-2025", rl_program())
    assert "tag-extension" in in_memory.failed(result)
    assert not in_memory.failed(result) & {"learn", "vlan-flood", *TREE_OF_RL}


def test_a_tree_that_never_forgets_a_bpdu_does_not_heal(monkeypatch):
    receive = SpanningTreeProtocol.receive

    def receive_with_long_max_age(self, port, frame, now):
        receive(self, port, frame[:46] + b"\x28\0" + frame[48:], now)

    monkeypatch.setattr(SpanningTreeProtocol, "receive", receive_with_long_max_age)
    assert in_memory.failed(in_memory.check("switch", OwnSwitch)) == {"tree-heals"}


def test_a_report_shows_the_macs_and_the_tags_of_a_hosts_frame():
    frame = bytes.fromhex("ffffffffffff 025a17000102 8200300a 81000002 0806") + bytes(28)
    assert str(BaseFrame("", frame)) == (
        "02:5a:17:00:01:02 > ff:ff:ff:ff:ff:ff, tag for VLAN 10, tag for VLAN 2, ARP, 50 bytes"
    )


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("switch: rll\nchecks: {learn: 1}", "unknown kind of switch 'rll'"),
        ("switch: rl\ntopology: pcom\nchecks: {learn: 1}", "for a switch has no 'topology'"),
        ("switch: rl\nchecks: {forward: 1}", "unknown check 'forward'"),
        ("topology: pcom\nchecks: {learn: 1}", "unknown check 'learn'"),
    ],
)
def test_a_mistake_in_an_assignment_is_named(tmp_path, text, error):
    (tmp_path / "task.yaml").write_text(text)
    with pytest.raises(LabError, match=error):
        assignment.load(str(tmp_path / "task.yaml"))
