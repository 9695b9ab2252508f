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


@pytest.mark.parametrize("router", ["kernel", "lab-router --no-nrp --rtable"])
def test_at_another_program_it_reports_what_went_in_and_came_out(start_lab, router):
    lab = start_lab("single", router=router)
    report = lab.trace("h1", "h2")
    assert report["answered"]
    assert (
        report["hops"][1]["text"]
        == "in eth0 with ttl 64; next hop 10.0.2.2 (h2); out eth1 with ttl 63"
    )
    for again in (lab.trace("h1", "h2") for _ in range(10)):
        assert [hop["node"] for hop in again["hops"]] == ["h1", "r1", "h2", "h2", "r1", "h1"]
    lab.link("r1", "h2", "cut")
    assert "between r1 and h2 is silently cut" in lab.trace("h1", "h2")["explanation"]
