"""These tests read topologies that have IPv6, and start no lab."""

import pytest

from lab import LabError
from lab.net.client.startup import prepare_topology
from lab.topology.formats import yaml_writer


def addresses(topology):
    return {
        f"{i.node}:{i.name}": " ".join(map(str, (*i.addresses, *i.ipv6_addresses)))
        for i in topology.interfaces()
        if i.addresses or i.ipv6_addresses
    }


def routes(topology):
    nodes = topology.nodes.values()
    return {n.name: [r.as_ip_route(n) for r in n.ipv6_routes] for n in nodes if n.ipv6_routes}


NET = """
hosts: {a: , b: {gateway: "fe80::1"}, c: {gateway: none}, d: }
switches: [s]
routers:
  r: {routes: [10.9.0.0/16 via q, "::/0 via q metric 5"]}
  q: {loopback: [1.1.1.1, "2001:db8:f::1"]}
links:
  - {ends: [a, s], subnet: [10.0.7.0/24, 2001:db8:1::/64]}
  - [s, r]
  - [s, {node: b, address: 2001:db8:1::1/64}]
  - [{node: r, address: [10.0.8.1/24, 2001:db8:2::1/64]}, q]
  - {ends: [q, c], subnet: 2001:db8:3::/64}
  - [q, d]
"""


def test_a_segment_has_the_versions_that_are_written_on_it(load):
    topology = prepare_topology(load(NET), "kernel", None)
    assert addresses(topology) == {
        "a:eth0": "10.0.7.2/24 2001:db8:1::3/64",
        "b:eth0": "2001:db8:1::1/64",
        "c:eth0": "2001:db8:3::2/64",
        "d:eth0": "10.0.2.2/24",
        "r:eth0": "10.0.7.1/24 2001:db8:1::2/64",
        "r:eth1": "10.0.8.1/24 2001:db8:2::1/64",
        "q:eth0": "10.0.8.2/24 2001:db8:2::2/64",
        "q:eth1": "2001:db8:3::1/64",
        "q:eth2": "10.0.2.1/24",
    }
    assert routes(topology) == {
        "a": ["::/0 via 2001:db8:1::2 dev eth0"],
        "b": ["::/0 via fe80::1 dev eth0"],
        "r": [
            "::/0 via 2001:db8:2::2 dev eth1 metric 5",
            "2001:db8:3::/64 via 2001:db8:2::2 dev eth1",
            "2001:db8:f::1/128 via 2001:db8:2::2 dev eth1",
        ],
        "q": ["2001:db8:1::/64 via 2001:db8:2::1 dev eth0"],
    }
    again = load(yaml_writer.write(topology))
    assert (addresses(again), routes(again)) == (addresses(topology), routes(topology))
    assert routes(prepare_topology(load(NET), "kernel", "none")).keys() == {"a", "b", "r"}


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("address: 2001:db8:1::1/64", "address: '2001:db8:1::1'", "needs a prefix length"),
        ("2001:db8:1::1/64", "2001:db8:9::1/64", "differs from 2001:db8:1::/64"),
        ("2001:db8:1::1/64", "ff02::1/64", "not a unicast address"),
        ("2001:db8:3::/64", "2001:db8:3::1/64", "has host bits set"),
        ("2001:db8:3::/64", "2001:db8::/32", "overlaps 2001:db8:1::/64"),
        ("2001:db8:3::/64", "2001:db8:3::/64, mtu: 1000", "MTU of at least 1280"),
        ("10.0.7.0/24", "2001:db8:7::/64", "one for IPv4 and one for IPv6"),
        ("::/0 via q", "::/0 via d", "'d' is no neighbour with an IPv6 address"),
        ("::/0 via q", "::/0 via fe80::2", "needs `dev INTERFACE`"),
        ("::/0 via q", "::/0 dev eth7", "r has no interface 'eth7'"),
        ("::/0 via q", "::/0", "expected PREFIX"),
        ("fe80::1", "2001:db8:9::1", "not a neighbour's address on any subnet of b"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, old, new, error):
    with pytest.raises(LabError, match=rf"net.yaml:\d+: .*{error}"):
        load(NET.replace(old, new))
