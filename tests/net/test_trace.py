"""These tests check what `lab trace` says about the path of a packet."""

import pytest

from lab import Lab

STATIC = """
hosts: [h1, h2]
routers:
  r1: {nrp: false, routes: [10.0.3.0/24 via r2, 10.7.0.0/16 via r2, 10.8.0.0/16 via 10.0.2.99]}
  r2: {nrp: false, routes: [10.7.0.0/16 via r1]}
links: [[h1, r1], {ends: [r1, r2], mtu: 1000}, [r2, h2]]
"""


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    path = tmp_path_factory.mktemp("trace") / "static.yaml"
    path.write_text(STATIC)
    with Lab.start(path) as lab:
        yield lab


@pytest.mark.parametrize(
    ("target", "options", "phrases"),
    [
        (
            "10.9.0.1",
            {},
            [
                "r1 dropped the echo request for 10.9.0.1: no route",
                "r1 sent net unreachable, and h1 received it",
            ],
        ),
        (
            "h2",
            {},
            [
                "the way back is broken",
                "r2 dropped the echo reply for 10.0.1.2: no route",
                "h2 received it",
            ],
        ),
        ("10.8.0.1", {}, ["r1 dropped", "the next hop did not answer ARP", "host unreachable"]),
        (
            "10.7.0.1",
            {},
            [
                "The static routes to 10.7.0.1 form a loop: r1 > r2 > r1",
                "the TTL ran out",
                "went no further than r2",
            ],
        ),
        (
            "h2",
            {"size": 1200, "df": True},
            ["r1 dropped", "The MTU there is 1000", "fragmentation needed"],
        ),
        ("h2", {"ttl": 1}, ["r1 dropped", "time exceeded, and h1 received it"]),
        ("h2", {"size": 2000, "df": True}, ["h1's own kernel refused"]),
    ],
)
def test_a_failure_is_explained(broken, target, options, phrases):
    report = broken.trace("h1", target, **options)
    assert not report["answered"]
    assert all(phrase in report["explanation"] for phrase in phrases), report["explanation"]


def test_each_decision_there_and_back_then_a_silent_cut(cli):
    cli("up", "narrow")
    report = cli.json("trace", "h1", "h2", "--size", 1200)
    fields = (
        "node",
        "in",
        "ttl",
        "prefix",
        "source",
        "next_hop",
        "arp",
        "out",
        "ttl_out",
        "fragments",
    )
    assert [
        tuple(hop[field] for field in fields) for hop in report["hops"] if hop["node"][0] == "r"
    ] == [
        ("r1", "eth0", 64, "10.0.3.0/24", "nrp", "10.0.2.2", "not needed", "eth1", 63, 2),
        ("r2", "eth0", 63, "10.0.3.0/24", "connected", "10.0.3.2", "miss", "eth1", 62, 1),
        ("r2", "eth1", 64, "10.0.1.0/24", "nrp", "10.0.2.1", "not needed", "eth0", 63, 2),
        ("r1", "eth1", 63, "10.0.1.0/24", "connected", "10.0.1.2", "hit", "eth0", 62, 1),
    ]
    assert "r2 answered" in cli("trace", "h1", "r2").stdout
    cli("link", "r2", "h2", "cut")
    assert (
        "it never reached h2. The link between r2 and h2 is silently cut"
        in cli("trace", "h1", "h2", status=1).stdout
    )


@pytest.mark.parametrize(
    ("router", "route"),
    [("kernel", "matched 10.0.2.0/24 (connected); "), ("lab-router --no-nrp --rtable", "")],
)
def test_at_another_program_it_reports_what_went_in_and_came_out(start_lab, router, route):
    lab = start_lab("single", router=router)
    report = lab.trace("h1", "h2")
    assert report["answered"]
    assert (
        report["hops"][1]["text"]
        == f"in eth0 with ttl 64; {route}next hop 10.0.2.2 (h2); out eth1 with ttl 63"
    )
    for again in (lab.trace("h1", "h2") for _ in range(10)):
        assert [hop["node"] for hop in again["hops"]] == ["h1", "r1", "h2", "h2", "r1", "h1"]
    lab.link("r1", "h2", "cut")
    assert "between r1 and h2 is silently cut" in lab.trace("h1", "h2")["explanation"]


def test_a_linux_routers_route_its_nat_and_its_firewall_are_shown(start_lab):
    lab = start_lab("chain:2", router="kernel")

    def iptables(node, rule):
        lab.run(node, ["iptables", *rule.split()], check=True)

    def hop_at(node, report):
        return next(hop for hop in report["hops"] if hop["node"] == node)

    iptables("r1", "-t nat -A PREROUTING -d 198.51.100.1 -j DNAT --to 10.0.3.2")
    iptables("r1", "-t nat -A POSTROUTING -o eth0 -j MASQUERADE")
    report = lab.trace("h1", "198.51.100.1")
    assert report["explanation"] == "h2 answered: h1 > r1 > r2 > h2."
    assert (
        "matched 10.0.3.0/24 (static); NAT changed the source 10.0.2.2 to 10.0.1.1 and "
        "destination 198.51.100.1 to 10.0.3.2;"
    ) in hop_at("r1", report)["text"]
    assert hop_at("r2", report)["source"] == "connected"
    iptables("r2", "-A FORWARD -p tcp -j DROP")
    iptables("r2", "-A FORWARD -p icmp -j REJECT")
    assert lab.trace("h1", "h2")["explanation"].startswith(
        "r2 dropped the echo request for 10.0.3.2: the firewall rule `-A FORWARD -p icmp -j REJECT"
    )
    iptables("r2", "-F")
    iptables("h1", "-P INPUT DROP")
    report = lab.trace("h1", "h2")
    assert not report["answered"]
    assert "h1 dropped the echo reply for 10.0.2.2: the firewall rule `-P" in report["explanation"]
