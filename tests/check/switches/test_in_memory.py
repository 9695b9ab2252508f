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
from lab.net.channel.calls import ExitKind, ExitReason
from tests.check import in_memory
from tests.check.switches.programs import FOR_2025, OwnSwitch, rl_program, starter_program

NAMES = ["switch", "rl-2025", "rl", "cs640-switch"]
NEEDS_A_TREE = ("tree-", "bpdu-", "forward-delay")
TREE_OF_RL = {"tree-triangle", "tree-root"}


@cache
def with_extra(name):
    return assignment.load(name, selection=CheckSelection(parts=("extra",)))


def check_model(name, faults):
    """Check the model. It has no spanning tree, so those checks are left out."""
    task = in_memory.load(name)
    items = [item for item in task.items if not item.check.name.startswith(NEEDS_A_TREE)]
    task = replace(task, items=items)
    return in_memory.check(task, partial(task.kind.model, task.course, faults))


@pytest.mark.parametrize("name", NAMES)
def test_the_model_gets_the_full_score_and_no_advice(name):
    result = check_model(name, [])
    assert (result.passed, in_memory.blocks(result)) == (True, [])


@pytest.mark.parametrize("program", [OwnSwitch, starter_program()], ids=["own", "solution"])
def test_a_correct_switch_gets_the_full_score_and_no_advice(program):
    result = in_memory.check("switch", program)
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
    "in one direction.*must also drop those that arrive": (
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


MISTAKES = {
    "forgets a host although that host still sends": (
        {"ageing"},
        (
            "self.table[vlan, source] = (port, now)",
            "self.table[vlan, source] = (port, self.table.get((vlan, source), (0, now))[1])",
        ),
    ),
    "forgets a MAC too soon": ({"ageing"}, ("seen >= self.config.ageing", "seen >= 1")),
    "writes the tag over the frame's EtherType": (
        {"trunk-tag", "trunk-to-trunk", "vlan-numbers"},
        ('"big") + frame[12:]', '"big") + frame[14:]'),
    ),
    "VLAN field is in the wrong byte order": (
        {"trunk-tag", "trunk-to-trunk", "vlan-numbers"},
        ('vlan.to_bytes(2, "big")', 'vlan.to_bytes(2, "little")'),
    ),
    "Expected the cost in the BPDU to be 12; your switch sent 10": (
        {"bpdu-better-root"},
        ("best.cost + LINK_COST", "best.cost + LINK_COST * (best.cost != 10)"),
    ),
    "Expected the hello time in the BPDU to be 1; .* in 1/256 s": (
        {"bpdu-hello"},
        ("round(seconds * TICKS_PER_SECOND)", "round(seconds)"),
    ),
    "two ports have the same port id": ({"bpdu-hello"}, ("0x8000 | port.number", "0x8000")),
    "passed another switch's BPDU on": (
        {"bpdu-better-root"},
        (
            "self.tree.handle_bpdu(port, frame, now)\n            return\n",
            "self.tree.handle_bpdu(port, frame, now)\n",
        ),
    ),
    "listens for one forward delay": (
        {"forward-delay"},
        ("now - self.unblocked_at[port] >= delay", "True"),
    ),
    "forgets a BPDU that has not been repeated": (
        {"tree-heals"},
        ("now - heard.born >= self.config.max_age", "False"),
    ),
}


@pytest.mark.parametrize("says", MISTAKES)
def test_a_mistake_in_a_standard_switch_is_named_and_costs_only_its_checks(says):
    costs, patch = MISTAKES[says]
    result = in_memory.check("switch", starter_program(patch))
    (finding,) = in_memory.blocks(result)
    assert in_memory.failed(result) == costs
    assert re.search(says, finding)


def test_one_crash_in_the_tree_is_one_finding(monkeypatch):
    run = OwnSwitch.run

    def crash_on_a_worse_bpdu(self, step, now):
        if getattr(step, "data", b"")[22:24] == b"\0\x0e":
            self.exit_reason = ExitReason(ExitKind.EXITED, "exited with status 1", 1)
        return run(self, step, now)

    monkeypatch.setattr(OwnSwitch, "run", crash_on_a_worse_bpdu)
    (finding,) = in_memory.blocks(in_memory.check("switch", OwnSwitch))
    assert "5 lost checks" in finding


def test_a_report_shows_the_macs_and_the_tags_of_a_hosts_frame():
    frame = bytes.fromhex("ffffffffffff 025a17000102 8200300a 81000002 0806") + bytes(28)
    assert str(BaseFrame("", frame)) == (
        "02:5a:17:00:01:02 > ff:ff:ff:ff:ff:ff, tag for VLAN 10, tag for VLAN 2, ARP, 50 bytes"
    )


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("switch: rll\nchecks: {learn: 1}", "unknown kind of switch 'rll'"),
        ("switch: rl\ntopology: pcom\nchecks: {learn: 1}", "for a switch cannot have 'topology'"),
        ("switch: rl\nchecks: {ageing: 1}", "ageing does not fit .* because it has no ageing"),
        ("switch: cs640\nchecks: {trunk-tag: 1}", "because it has no VLANs"),
        ("switch: rl\nchecks: {forward: 1}", "unknown check 'forward'"),
        ("topology: pcom\nchecks: {learn: 1}", "unknown check 'learn'"),
    ],
)
def test_a_mistake_in_an_assignment_is_named(tmp_path, text, error):
    (tmp_path / "task.yaml").write_text(text)
    with pytest.raises(LabError, match=error):
        assignment.load(str(tmp_path / "task.yaml"))
