"""These tests cover the steps of importing a Mininet script that need no sandbox."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from mininet.link import Link
from mininet.topo import Topo

from lab.common.errors import LabError
from lab.mininet_import.inside import patching, shell, topo_reader, unsupported, zebra
from lab.mininet_import.record import NodeRecord, PortRecord, RouteRecord, ScriptRecord
from lab.topology.formats import script
from lab.topology.model import NodeKind
from lab.topology.plan import plan


def record(links, *special, **options):
    """Make a record from links such as "a=10.0.0.1/24 b, b c".

    Each node is a plain host, unless `special` has a node of that name.
    """
    script_record = ScriptRecord(**{"from_kernel": True, **options})
    nodes = {node.name: node for node in special}
    for link in links.split(","):
        ends = []
        for name, *given in (end.split("=") for end in link.split()):
            nodes.setdefault(name, NodeRecord(name))
            number = sum(port.node == name for ports in script_record.links for port in ports)
            ends.append(PortRecord(name, f"{name}-eth{number}", number, addresses=given))
        script_record.links.append(tuple(ends))
    script_record.nodes = list(nodes.values())
    return script_record


def topology_of(script_record):
    return plan(script.to_draft(script_record, Path("net.py")))


def names(topology, kind):
    return sorted(node.name for node in topology.of_kind(kind))


LINE = "a=10.1.0.9/24 r1=10.1.0.1/24, r1=10.2.0.1/30 r2=10.2.0.2/30, r2=10.3.0.1/24 b=10.3.0.9/24"


@pytest.mark.parametrize(
    ("has_routes", "has_daemon", "speaks_nrp"),
    [(False, False, True), (True, False, False), (True, True, True)],
)
def test_nrp_runs_unless_the_script_routes_by_hand(has_routes, has_daemon, speaks_nrp):
    routes = [RouteRecord("10.3.0.0/24", "10.2.0.2")] if has_routes else []
    r1 = NodeRecord("r1", forwards=True, routes=routes, runs_routing_daemon=has_daemon)
    topology = topology_of(record(LINE, r1, NodeRecord("r2", forwards=True)))
    assert [router.routing.value == "nrp" for router in topology.routers] == [
        speaks_nrp,
        speaks_nrp,
    ]


def test_a_host_gets_a_gateway_in_place_of_its_daemon():
    a = NodeRecord("a", runs_routing_daemon=True, routes=[RouteRecord("7.0.0.0/8", "10.1.0.1")])
    topology = topology_of(record(LINE, a))
    assert str(topology.node("a").gateway) == "10.1.0.1"
    assert "got a gateway: a, b" in topology.notes[-1]


def test_a_topo_that_starts_a_daemon_does_not_describe_the_whole_network():
    routers = (
        NodeRecord(name, class_name="Router", runs_routing_daemon=True) for name in ("x", "y")
    )
    notes = topology_of(record("x y", *routers, from_topo=True, starts_programs=True)).notes
    assert "NRP takes the place of the script's routing daemons" in notes
    assert "the lab chose the addresses that the script does not give: x-eth0, y-eth0" in notes


@pytest.mark.parametrize(
    ("links", "switches", "routers"),
    [
        ("h1=10.0.0.1/24 switch=10.0.0.8/24, switch=10.0.0.9/24 h2=10.0.0.2/24", ["switch"], []),
        ("h1=10.0.0.1/24 x, x y, y z, z x, z h2=10.0.0.2/24", ["x", "y", "z"], []),
        ("h1 sw1, sw1 h2", ["sw1"], []),
        ("h1=10.1.0.2/24 sw1, sw1 core, core h2=10.2.0.2/24", ["sw1"], ["core"]),
        ("h1=10.1.0.2/24 x, x r1=10.1.0.1/24, r1 h2=10.2.0.2/24", ["x"], ["r1"]),
        ("h1=10.1.0.2/24 switch, switch h2=10.2.0.2/24", [], ["switch"]),
        ("h1=10.1.0.2/24 x, x h2", [], ["x"]),
        ("h1 r1, r1 hub, hub r2, r2 h2", [], ["hub", "r1", "r2"]),
    ],
)
def test_a_host_with_one_subnet_on_every_side_is_a_switch(links, switches, routers):
    topology = topology_of(record(links))
    assert (names(topology, NodeKind.SWITCH), names(topology, NodeKind.ROUTER)) == (
        switches,
        routers,
    )
    assert any("and switches in the lab" in note for note in topology.notes) == bool(switches)


def test_a_node_with_only_bridges_is_no_router():
    links = "a=10.1.0.1/24 x, b=10.1.0.2/24 x, c=10.2.0.1/24 x, d=10.2.0.2/24 x"
    script_record = record(links, NodeRecord("x", bridges={"red": [], "blue": []}))
    for port, bridge in zip(
        script_record.ports()["x"], ("red", "red", "blue", "blue"), strict=True
    ):
        port.bridge = bridge
    topology = topology_of(script_record)
    assert (names(topology, NodeKind.SWITCH), topology.routers) == (["x-s1", "x-s2"], [])
    assert len(topology.segments()) == 2


def test_what_a_switch_loses_is_named():
    s1 = NodeRecord(
        "s1", is_switch=True, loopbacks=["1.1.1.1/32"], routes=[RouteRecord("7.0.0.0/8", "1.1.1.2")]
    )
    assert topology_of(record("a=10.0.0.1/8 s1, b=10.0.0.2/8 s1", s1)).notes == [
        "left out the addresses of switches: 1.1.1.1/32 of s1",
        "left out the routes of switches: 7.0.0.0/8 in s1",
    ]


def test_one_of_several_topologies_must_be_chosen():
    with pytest.raises(LabError, match="line, other; choose with `-- --topo NAME`"):
        topo_reader.find_topo({"topos": {"line": Topo, "other": Topo}}, [])


def test_a_delay_on_a_plain_link_of_a_topo_gets_a_note():
    topo = Topo()
    topo.addLink(topo.addHost("a"), topo.addHost("b"), cls=Link, delay="5ms")
    [note] = topo_reader.read_network(topo).notes
    assert note.endswith("not a TCLink, and the lab applies them anyway: a-eth0, b-eth0")


def test_a_stub_takes_the_real_arguments_and_reports_its_own_bugs():
    class Switch:
        def start(self, controllers, delay=2):
            raise NotImplementedError

    patching.install_stub(Switch, "start", lambda _switch, given, delay: delay / len(given))
    assert Switch().start(controllers=["c0"]) == 2
    with pytest.raises(TypeError, match="controllers"):
        Switch().start()
    with pytest.raises(patching.StubError, match=r"the lab's stub for Switch\.start failed"):
        Switch().start([])


@pytest.mark.parametrize("option", ["-f ", "--config_file=", "--config_file "])
def test_zebras_file_gives_addresses(tmp_path, option):
    (tmp_path / "r1.conf").write_text(
        "hostname r1\ninterface r1-eth0\n ip address 172.18.0.1/30\n ip address wrong\n!\n"
        "interface lo\n ip address 127.0.0.1/8\n ip address 1.1.1.1/32\n"
    )
    line = f"/usr/sbin/zebra -d {option}{tmp_path}/r1.conf > log"
    assert zebra.addresses(line, os.getpid()) == {
        "r1-eth0": ["172.18.0.1/30"],
        "lo": ["1.1.1.1/32"],
    }
    assert zebra.addresses(line.replace("sbin/zebra", "sbin/ripd"), os.getpid()) == {}


@pytest.mark.parametrize(
    ("line", "may_change", "written"),
    [
        ("sudo mn -c; killall bird; rm -f /tmp/*.log", False, []),
        ("cp /etc/hosts /tmp/saved", False, []),
        (
            "cp /tmp/saved /etc/hosts && echo x | tee -a /etc/motd",
            False,
            ["/etc/hosts", "/etc/motd"],
        ),
        ("sysctl -w net.ipv4.ip_forward=1", True, []),
        ("iptables -A FORWARD -j DROP", True, []),
        ("./repair.sh", True, []),
    ],
)
def test_what_a_command_line_does(line, may_change, written):
    assert shell.may_change_network(line) == may_change
    assert shell.files_written_in_etc(line) == written


@pytest.mark.parametrize(
    ("tool", "arguments", "feature"),
    [
        ("iptables", "-A blacklist -j DROP", "firewall rules"),
        ("iptables", "-A INPUT -j showstopper", "firewall rules"),
        ("iptables", "--list-rules", None),
        ("iptables", "-t nat -F", None),
        ("ovs-ofctl", "dump-flows s1", None),
    ],
)
def test_only_a_call_that_shows_or_clears_gets_no_note(tool, arguments, feature):
    call = SimpleNamespace(tool=tool, arguments=arguments)
    assert unsupported._feature_set_by(call) == feature
