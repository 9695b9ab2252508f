"""These tests read topologies that have VLANs and loops, and start no lab."""

import pytest

from lab import LabError
from lab.net.client.startup import prepare_topology
from lab.topology import sources, summary
from lab.topology.formats import yaml_writer

NET = """
hosts: [a, b, c, d]
routers: [r]
switches: {s: {priority: 0}, t: , plain: }
switching: {ageing: 15}
links:
  - [a, {node: s, vlan: 10}]
  - [b, {node: s, vlan: 20}]
  - [c, {node: t, vlan: 10}]
  - [{node: s, vlan: [10, 20, 30]}, t]
  - [{node: t, vlan: [10, 20]}, {node: r, address: {20: [192.168.20.1/24, "2001:db8::1/64"]}}]
  - [r, plain]
  - [plain, d]
"""


def test_each_vlan_is_one_subnet_and_a_router_has_a_subinterface_in_each(load):
    topology = load(NET)
    assert {f"{i.node}:{i.name}": str(i.address) for i in topology.interfaces() if i.address} == {
        "a:eth0": "10.0.1.2/24",
        "c:eth0": "10.0.1.3/24",
        "r:eth0.10": "10.0.1.1/24",
        "b:eth0": "192.168.20.2/24",
        "r:eth0.20": "192.168.20.1/24",
        "r:eth1": "10.0.2.1/24",
        "d:eth0": "10.0.2.2/24",
    }
    assert [switch.is_own_switch for switch in topology.switches] == [True, True, False]
    assert topology.links_between("r:eth0", "t") == topology.links_between("r:eth0.10", "t") == [4]
    again = load(yaml_writer.write(topology))
    assert summary.describe(again) == summary.describe(topology)
    assert (again.node("s").priority, again.switching.ageing) == (0, 15)


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("vlan: 10}]\n  - [b", "vlan: 4095}]\n  - [b", ":7: a VLAN is a number from 1 to 4094"),
        ("[a, {node: s, vlan: 10}]", "[{node: a, vlan: 10}, s]", ":7: a is no switch"),
        ("30]}, t]", "30]}, {node: t, vlan: 10}]", ":10: one end is a trunk"),
        ("{20: [", "{30: [", ":11: the link is no trunk with the VLAN 30"),
        ('{20: [192.168.20.1/24, "2001:db8::1/64"]}', "10.5.0.1/24", "an address for each VLAN"),
        ("t: ,", "t: {program: kernel},", "t has VLANs, which a Linux bridge cannot have"),
        ("priority: 0", "priority: 65536", ":4: a priority is a number from 0 to 65535"),
        ("ageing: 15", "hello: 3", ":5: max_age must be at least twice as long as hello"),
    ],
)
def test_a_mistake_is_named(load, old, new, error):
    with pytest.raises(LabError, match=error):
        load(NET.replace(old, new))


def test_a_loop_needs_a_tree_or_a_switch_that_ends_the_storm():
    def prepare(name, switch, *options):
        return prepare_topology(
            sources.load(name), None, None, switch=switch, switch_options=options
        )

    assert all(switch.has_tree for switch in prepare("switch-ring", "kernel").switches)
    assert not any(s.has_tree for s in prepare("switch-ring", None, "spanning_tree=off").switches)
    with pytest.raises(LabError, match="s1, s2, s3 form a loop with no spanning tree"):
        prepare("switch-ring", "kernel", "spanning_tree=off")
    with pytest.raises(LabError, match="add --switch ours"):
        prepare("lan", None, "ageing=1")
