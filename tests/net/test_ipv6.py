"""These tests send IPv6 through Linux nodes."""

import pytest

from lab import Lab, LabError
from tests.net.helpers import eventually

NET = """
hosts: [h1, h2, h3]
routers: {r1: {program: kernel}, r2: {program: kernel, routes: [prohibit 2001:db8:bad::/48]}}
links:
  - {ends: [h1, r1], subnet: [10.0.1.0/24, 2001:db8:1::/64]}
  - {ends: [r1, r2], subnet: [10.0.2.0/24, 2001:db8:2::/64], mtu: 1300}
  - {ends: [r2, h2], subnet: [10.0.3.0/24, 2001:db8:3::/64]}
  - {ends: [r2, h3], subnet: 2001:db8:4::/64}
"""


def test_ping_traceroute_and_trace_take_ipv6_and_a_link_keeps_its_routes(cli):
    cli.write("net.yaml", NET)
    cli("up", "net.yaml")
    lab = Lab(cli.name)
    assert "6 of 6" in cli("pingall", "-6").stdout
    assert "from 2001:db8:3::2" in cli("ping", "-6", "h1", "h2", "-c", "1").stdout
    assert (lab.address("h2"), lab.address("h3")) == ("10.0.3.2", "2001:db8:4::2")
    assert lab.traceroute("h1", "h3") == ["r1", "r2", "h3"]

    report = cli.json("trace", "h1", "h2", "-6")
    assert report["explanation"] == "h2 answered: h1 > r1 > r2 > h2."
    assert report["hops"][1]["text"] == (
        "in eth0 with hop limit 64; matched 2001:db8:3::/64 (static); "
        "next hop 2001:db8:2::2 (r2); out eth1 with hop limit 63"
    )
    for options, error in (({"ttl": 1}, "time exceeded"), ({"size": 1400}, "packet too big")):
        explanation = lab.trace("h1", "h3", **options)["explanation"]
        assert explanation.endswith(f"r1 sent {error}, and h1 received it.")
    assert "the packet is larger than the next link's MTU" in explanation
    # h1 now fragments the request. The first reply is too big in its turn, but the second is not.
    assert [lab.trace("h1", "h3", size=1400)["answered"] for _ in range(2)] == [False, True]
    refused = lab.trace("h3", "2001:db8:bad::1")["explanation"]
    assert refused.endswith("r2 sent destination unreachable, and h3 received it.")

    lab.run(
        "r1",
        ["ip", "route", "add", "2001:db8:9::/48", "via", "fe80::9", "dev", "eth1", "mtu", "1290"],
        check=True,
    )
    lab.run("r2", ["ip", "address", "add", "fe80::9/64", "dev", "eth0"], check=True)
    before = lab.routes("r1")
    for state in ("down", "up"):
        lab.link("r1", "r2", state)
    assert lab.routes("r1") == before
    assert "fe80::9/64" in lab.run("r2", ["ip", "address"]).stdout
    assert lab.ping("h1", "h3", timeout=5)
    assert {"address": "2001:db8:2::2", "interface": "eth1"}.items() <= next(
        entry for entry in lab.arp("r1") if entry["address"].startswith("2001:db8:2")
    ).items()

    lab.run("r2", ["ip6tables", "-A", "FORWARD", "-d", "2001:db8:4::2", "-j", "DROP"], check=True)
    assert "`-A FORWARD -d 2001:db8:4::2/128 -j DROP`" in lab.trace("h1", "h3")["explanation"]


def test_the_labs_own_router_says_that_it_has_no_ipv6(cli):
    cli.write("net.yaml", NET.replace("r1: {program: kernel}", "r1: "))
    error = cli("up", "net.yaml", status=2).stderr
    assert "r1 has IPv6, but runs the lab's own router, which has only IPv4" in error
    with Lab.start("single") as lab, pytest.raises(LabError, match="has only IPv4"):
        lab.ping("r1", "2001:db8::1")


def test_the_lab_sees_an_address_from_a_router_advertisement(cli):
    radvd = "interface eth0 { AdvSendAdvert on; prefix 2001:db8:1::/64 { }; };\n"
    cli.write("r/etc/radvd.conf", radvd)
    cli.write(
        "net.yaml",
        "hosts: [h]\nrouters: {r: {program: kernel, files: r, commands: systemctl start radvd}}\n"
        "links: [{ends: [{node: h, address: none}, r], subnet: 2001:db8:1::/64}]",
    )
    cli("up", "net.yaml")
    eventually(lambda: "2001:db8:1::ff:fe01:0/64" in cli("status").stdout)
    assert Lab(cli.name).ping("r", "h")
