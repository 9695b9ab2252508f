"""These tests run `ip route` and `ip address` in the node of the lab's own router."""

import re

import pytest

from lab import Lab
from tests.net.helpers import eventually

LINE = """
hosts: [h1, h2]
routers: [r1, r2]
links: [[h1, r1], [r1, r2], [r2, h2], [r1, r2]]
"""


@pytest.fixture
def start(tmp_path):
    labs = []

    def start(text=LINE, **options):
        (tmp_path / "net.yaml").write_text(text)
        labs.append(Lab.start(tmp_path / "net.yaml", **options))
        return labs[-1]

    yield start
    for network in labs:
        network.down()


def ip(network, node, words):
    return network.run(node, ["ip", *words.split()], check=True).stdout


def route(network, router, prefix):
    return next((row for row in network.routes(router) if row["prefix"] == prefix), None)


def test_static_routes_by_hand_are_forwarded_by_the_python_router(start):
    network = start(routing="none")
    assert not network.ping("h1", "h2")
    ip(network, "r1", "route add 10.0.3.0/24 via 10.0.2.2")
    ip(network, "r2", "route add default via 10.0.2.1")
    assert network.ping("h1", "h2")
    assert route(network, "r1", "10.0.3.0/24")["source"] == "static"
    assert network.counters("r1")["forwarded"] >= 2
    assert network.run("r1", ["cat", "/proc/sys/net/ipv4/ip_forward"]).stdout == "0\n"

    ip(network, "r1", "route add 10.0.3.0/24 via 10.0.4.2 metric 10")
    assert route(network, "r1", "10.0.3.0/24")["via"] == "10.0.2.2"
    network.link("r1:eth1", "r2", "down")
    eventually(lambda: route(network, "r1", "10.0.3.0/24")["via"] == "10.0.4.2")
    network.link("r1:eth1", "r2", "up")
    eventually(lambda: "10.0.3.0/24 via 10.0.2.2" in ip(network, "r1", "route"))
    assert network.ping("h1", "h2")

    network.start_router("r1")
    assert network.ping("h1", "h2")
    ip(network, "r1", "route flush 10.0.3.0/24")
    assert route(network, "r1", "10.0.3.0/24") is None
    assert "net unreachable" in network.trace("h1", "h2")["explanation"]


@pytest.mark.parametrize(
    ("kind", "answer"),
    [("blackhole", None), ("unreachable", "Host Unreachable"), ("prohibit", "Packet filtered")],
)
def test_routes_that_refuse(start, kind, answer):
    network = start()
    ip(network, "r1", f"route add {kind} 10.0.3.2")
    output = network.run("h1", ["ping", "-c1", "-W0.5", "10.0.3.2"]).stdout
    assert re.findall(r"icmp_seq=1 (?:Destination )?(.*)", output) == [answer] * bool(answer)
    assert network.counters("r1")["drops"][kind] == 1


def test_new_addresses_are_announced_and_withdrawn(start):
    network = start()
    ip(network, "r2", "address add 192.168.9.9/32 dev lo")
    ip(network, "r2", "address add 172.16.0.1/24 dev eth1")
    ip(network, "h2", "address add 172.16.0.2/24 dev eth0")
    network.wait()
    assert network.ping("h1", "192.168.9.9")
    assert network.trace("h1", "172.16.0.2")["explanation"] == "h2 answered: h1 > r1 > r2 > h2."
    ip(network, "r2", "address del 192.168.9.9/32 dev lo")
    eventually(lambda: route(network, "r1", "192.168.9.9/32") is None)
    assert not network.ping("h1", "192.168.9.9")


def test_a_link_can_be_renumbered(start):
    network = start()
    ip(network, "r2", "address flush dev eth1")
    ip(network, "r2", "address add 172.20.0.1/16 dev eth1")
    ip(network, "h2", "address flush dev eth0")
    ip(network, "h2", "address add 172.20.0.2/16 dev eth0")
    ip(network, "h2", "route add default via 172.20.0.1")
    network.wait()
    assert network.address("h2") == "172.20.0.2"
    assert network.ping("h1", "h2")


def test_ip_route_shows_the_routers_table_as_it_heals(start):
    network = start()

    def shown():
        return set(re.findall(r"^(\S+) (?:via (\S+) )?dev (\S+)", ip(network, "r1", "route"), re.M))

    def table():
        return {
            (r["prefix"], r["via"] or "", r["interface"])
            for r in network.routes("r1")
            if r["interface"]
        }

    assert shown() == table()
    network.link(f"r1:{route(network, 'r1', '10.0.3.0/24')['interface']}", "r2", "down")
    network.wait()
    assert shown() == table()
    ip(network, "r1", "route del 10.0.3.0/24")
    assert shown() == table()
    assert "10.0.3.0/24 is NRP's, so it stays" in network.logs("r1")
    assert "r2 (02:" in network.logs("r1")
    network.stop_router("r1", crash=True)
    assert "10.0.3.0/24" not in ip(network, "r1", "route")


def test_traceroute_ping_and_trace_start_at_a_router(cli):
    cli("up", "chain:4", "--no-hosts")
    hops = re.findall(r"^ *\d+ +(\S+)", cli("traceroute", "r1", "r4").stdout, re.M)
    assert hops == ["r2", "r3", "r4"]
    assert "3008 bytes from" in cli("ping", "r1", "r4", "-c", "1", "-s", "3000").stdout
    assert cli.json("trace", "r1", "r4")["explanation"] == "r4 answered: r1 > r2 > r3 > r4."
    assert "r2 sent time exceeded" in cli("trace", "r1", "r4", "--ttl", "1", status=1).stdout
    assert cli.json("wait")["settled"]


@pytest.mark.parametrize("program", [None, "kernel"])
def test_a_topology_can_give_loopbacks_second_addresses_and_host_routes(start, program):
    network = start(
        """
hosts:
  h1: {gateway: none, routes: [192.168.0.0/16 via r1]}
  h2:
routers:
  r1:
  r2: {loopback: 192.168.9.9, routes: [blackhole 192.168.7.0/24]}
links:
  - [h1, r1]
  - [r1, r2]
  - - {node: r2, address: [172.16.0.1/24, 192.168.1.1/24]}
    - {node: h2, address: [172.16.0.2/24, 192.168.1.2/24]}
""",
        router=program,
    )
    assert network.ping("h1", "192.168.9.9")
    assert network.ping("h1", "192.168.1.2")
    assert not network.ping("h1", "172.16.0.2")
    assert "blackhole 192.168.7.0/24" in ip(network, "r2", "route")
