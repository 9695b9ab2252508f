"""These tests run the lab's own switch with real hosts, a Linux bridge and Open vSwitch."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from lab import Lab
from tests.net.helpers import eventually


def transfer(lab, source, target, size):
    """Send random bytes over TCP, and return whether they all arrived unchanged."""
    data = os.urandom(size)
    with lab.socket(target) as listener, lab.socket(source) as client, ThreadPoolExecutor() as pool:
        listener.bind(("", 0))
        listener.listen()
        for sock in (listener, client):
            sock.settimeout(60)
        client.connect((lab.address(target), listener.getsockname()[1]))
        sending = pool.submit(lambda: (client.sendall(data), client.shutdown(socket.SHUT_WR)))
        with listener.accept()[0] as server, server.makefile("rb") as stream:
            server.settimeout(60)
            received = stream.read()
        sending.result()
    return received == data


def roles(lab, switch):
    return {port["to"]: port["role"] for port in lab.macs(switch)["ports"]}


def test_vlans_a_router_on_a_trunk_and_a_tree_that_heals(cli):
    cli("up", "vlans")
    lab = Lab(cli.name)
    assert "12 of 12" in cli("pingall").stdout
    assert roles(lab, "s3") == {
        "h3": "designated",
        "h4": "designated",
        "s1": "root",
        "s2": "alternate",
    }
    assert "The root is s1" in cli("macs", "s3").stdout
    assert "blocks eth3" in cli("status").stdout
    assert transfer(lab, "h1", "h4", 30 << 20)  # This goes in super-frames, and through rings.
    lab.run("h1", ["ethtool", "-K", "eth0", "tso", "off", "gso", "off"], check=True)
    assert transfer(lab, "h1", "h3", 10 << 20)

    report = lab.trace("h1", "h4")
    assert report["explanation"] == "h4 answered: h1 > r1 > h4."
    forwarding = [row for hop in report["hops"][:2] for row in hop["switches"] if row["out"]]
    assert [(row["node"], row["vlan"]) for row in forwarding][:2] == [("s2", 10), ("s1", 10)]
    assert ("s3", 20) in [(row["node"], row["vlan"]) for row in forwarding]

    # A host that takes an address of the other VLAN is still not in it.
    lab.run("h2", ["ip", "address", "add", "10.0.1.9/24", "dev", "eth0"], check=True)
    assert not lab.ping("h1", "10.0.1.9", timeout=0.5)

    lab.impair("s2", "s3", delay="1ms")
    lab.link("s1", "s3", "down")
    lab.wait()
    assert roles(lab, "s3")["s2"] == "root"
    assert lab.ping("h1", "h4")
    lab.link("r1", "s1", "down")
    eventually(lambda: lab.routes("r1") == [])
    lab.link("r1", "s1", "up")
    lab.wait()
    assert transfer(lab, "h1", "h4", 1 << 20)


@pytest.mark.parametrize("linux_priority", [4096, pytest.param(40960, marks=pytest.mark.slow)])
def test_it_forms_one_tree_with_a_linux_bridge(cli, linux_priority):
    cli.write(
        "net.yaml",
        "hosts: [h1, h2]\n"
        f"switches: {{a: , b: , k: {{program: kernel, priority: {linux_priority}}}}}\n"
        "links: [[a, b], [b, k], [k, a], [h1, b], [h2, k]]",
    )
    with Lab.start(cli.folder / "net.yaml") as lab:
        linux_is_root = linux_priority < 32768
        assert {lab.macs(name)["root_node"] for name in "abk"} == {"k" if linux_is_root else "a"}
        blocked = [
            (n, to) for n in "abk" for to, role in roles(lab, n).items() if role == "alternate"
        ]
        assert blocked == [("b", "a") if linux_is_root else ("k", "b")]
        assert lab.ping("h1", "h2")
        assert "h1" in [entry["node"] for entry in lab.macs("k")["macs"]]
        lab.link(*("b", "k") if linux_is_root else ("a", "b"), "down" if linux_is_root else "cut")
        lab.wait()
        assert lab.ping("h1", "h2")


OPEN_VSWITCH = """
mkdir -p /run/openvswitch /etc/openvswitch
ovsdb-tool create
ovsdb-server --remote=punix:/run/openvswitch/db.sock --detach --pidfile
ovs-vswitchd --detach --pidfile
ovs-vsctl --timeout=20 add-br b -- set bridge b datapath_type=netdev \\
    -- add-port b eth0 trunks=10,20 -- add-port b eth1 tag=10 -- add-port b eth2 tag=20
"""


@pytest.mark.slow
def test_it_carries_vlans_with_open_vswitch(cli):
    """The lab's switch in the node `o` is stopped, and Open vSwitch takes its place."""
    cli.write("o/root/start.sh", OPEN_VSWITCH)
    cli.write(
        "net.yaml",
        "hosts: [a10, a20, b10, b20]\nswitches: {s: , o: {files: o}}\nlinks:\n"
        "  - [{node: s, vlan: [10, 20]}, o]\n"
        + "".join(
            f"  - [{host}{number}, {{node: {switch}, vlan: {number}}}]\n"
            for host, switch in (("a", "s"), ("b", "o"))
            for number in (10, 20)
        ),
    )
    with Lab.start(cli.folder / "net.yaml") as lab:
        lab.stop_router("o")
        assert not lab.ping("a10", "b10", timeout=0.3)
        lab.run(
            "o",
            ["sh", "-ec", "sh -e /root/start.sh >/tmp/log 2>&1 || cat /tmp/log >&2"],
            check=True,
        )
        eventually(lambda: lab.ping("a10", "b10") and lab.ping("b20", "a20"))
        full_size = ["ping", "-c", "1", "-s", "1472", "-M", "do", lab.address("b10")]
        assert lab.run("a10", full_size).returncode == 0
        lab.run("b20", ["ip", "address", "add", "10.0.1.9/24", "dev", "eth0"], check=True)
        assert not lab.ping("a10", "10.0.1.9", timeout=0.5)


def test_without_the_tree_a_storm_begins_and_ends_by_itself(cli):
    def flooded():
        return sum(lab.counters(name)["flooded"] for name in ("s1", "s2", "s3"))

    cli("up", "switch-ring", "--switch-option", "spanning_tree=off")
    lab = Lab(cli.name)
    lab.run("h1", ["ping", "-b", "-c", "1", "-W", "0.1", "10.0.1.255"])
    eventually(lambda: any("storm" in lab.counters(name)["drops"] for name in ("s1", "s2", "s3")))
    eventually(lambda: flooded() == flooded() > 2900)
    assert flooded() <= 3000
    assert "circling in a loop" in "".join(lab.logs(name) for name in ("s1", "s2", "s3"))


def test_a_switch_can_be_stopped_and_a_plain_lan_stays_a_bridge(cli):
    with Lab.start("lan") as lab:
        assert lab.ping("h1", "h2")
        assert "bridge0" in lab.run("s1", ["ip", "link"]).stdout
        assert {"h1", "h2"} <= {entry["node"] for entry in lab.macs("s1")["macs"]}
    cli("up", "lan", "--switch", "ours", "--switch-option", "forward_delay=0.1")
    cli("pingall")
    cli("node", "s1", "stop")
    assert "The switch s1 was stopped" in cli("trace", "h1", "h2", status=1).stdout
    cli("node", "s1", "start")
    cli("wait")
    cli("pingall")


def test_a_switch_can_be_any_program(cli):
    program = os.path.join(os.path.dirname(cli.program), "lab-switch")
    started = cli("up", "switch-ring", "--switch", f"{program} --config")
    assert "the lab cannot ask s1, s2, s3" in started.stderr
    assert "settled" not in started.stdout
    eventually(lambda: Lab(cli.name).ping("h1", "h3"))
    assert "ready on eth0, eth1, eth2" in cli("logs", "s1").stdout
