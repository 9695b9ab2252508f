"""These tests send real ping, traceroute, TCP and UDP traffic through the lab's own routers."""

import json
import socket
from itertools import combinations

import pytest

from lab import NetworkError
from lab.topology import sources
from tests.net.helpers import transfer


@pytest.mark.parametrize("name", sources.built_in_paths())
def test_every_built_in_topology_answers_the_first_ping_of_every_pair(start_lab, name):
    lab = start_lab(name)
    hosts = [host.name for host in sources.load(name).hosts]
    assert [pair for pair in combinations(hosts, 2) if not lab.ping(*pair)] == []


def test_traceroute_and_mtr_name_each_router_and_lose_nothing(start_lab):
    lab = start_lab("chain4")
    assert lab.traceroute("h1", "h2") == ["r1", "r2", "r3", "r4", "h2"]
    assert lab.traceroute("h1", "r3") == ["r1", "r2", "r3"]
    for _ in range(3):
        assert "*" not in lab.run("h1", ["traceroute", "h2"]).stdout
    report = json.loads(
        lab.run("h1", ["mtr", "--json", "-c", "5", "-i", "0.1", "-G", "1", "h2"]).stdout
    )["report"]
    assert [(hop["host"], hop["Loss%"]) for hop in report["hubs"]] == [
        (name, 0) for name in ("r1", "r2", "r3", "r4", "h2")
    ]


def test_20_mb_of_tcp_and_large_udp_arrive_intact(start_lab):
    lab = start_lab("chain4")
    transfer(lab, "h1", "h2", 20_000_000)
    assert lab.counters("r2")["forwarded"] < 20_000_000 / 1500, "super-frames should cross whole"
    with (
        lab.socket("h2", socket.SOCK_DGRAM) as server,
        lab.socket("h1", socket.SOCK_DGRAM) as client,
    ):
        server.bind(("", 9000))
        server.settimeout(5)
        for data in (b"x", bytes(range(256)) * 100):
            client.sendto(data, (lab.address("h2"), 9000))
            assert server.recv(65536) == data


def test_a_narrow_link_is_found_by_tracepath_and_crossed_with_and_without_df(start_lab):
    lab = start_lab("narrow")
    assert "pmtu 1000" in lab.run("h1", ["tracepath", "-n", "h2"]).stdout
    transfer(lab, "h2", "h1", 2_000_000)
    for host in ("h1", "h2"):
        lab.run(
            host,
            ["sh", "-c", "ip route flush cache; echo 1 > /proc/sys/net/ipv4/ip_no_pmtu_disc"],
            check=True,
        )
    transfer(lab, "h1", "h2", 2_000_000)
    assert lab.run("h1", ["ping", "-c", "1", "-s", "9000", "r2"]).returncode == 0


def test_longest_match_picks_the_router(start_lab):
    lab = start_lab("longest-match")
    assert [lab.traceroute("h1", host)[1] for host in ("h2", "h3", "h4")] == ["r2", "r3", "r4"]


@pytest.mark.parametrize("router", [None, "kernel", "lab-router --no-nrp --rtable"])
def test_a_stopped_routers_node_neither_forwards_nor_answers_even_after_a_link_flaps(
    start_lab, router
):
    lab = start_lab("chain4", router=router)
    transfer(lab, "h1", "h2", 200_000)
    lab.stop_router("r1")
    assert not lab.ping("h1", "h2", timeout=0.2)
    lab.link("h1", "r1", "down")
    lab.link("h1", "r1", "up")
    assert not lab.ping("h1", "r1", timeout=0.2)
    assert "lladdr" not in lab.run("h1", ["ip", "neigh"]).stdout
    lab.start_router("r1")
    lab.link("r2", "r3", "down")
    lab.link("r2", "r3", "up")
    lab.wait()
    assert lab.ping("h1", "h2", timeout=4)


def test_routes_heal_after_every_kind_of_failure(start_lab):
    lab = start_lab("detour")
    short, long = ["r1", "r2", "r3", "r4", "h2"], ["r1", "r2", "r5", "r6", "r3", "r4", "h2"]
    for state, path in (("down", long), ("up", short), ("cut", long), ("up", short)):
        lab.link("r2", "r3", state)
        lab.wait()
        assert lab.traceroute("h1", "h2") == path
    lab.stop_router("r4", crash=True)
    with pytest.raises(
        NetworkError, match="r3 has not yet found a neighbour, or still lists one that is gone"
    ):
        lab.wait(timeout=0)
    lab.wait()
    assert "10.0.5.0/24" not in [route["prefix"] for route in lab.routes("r1")]
    assert "fell silent" in lab.logs("r3")


def test_parallel_links_back_each_other_up_and_routers_can_ping(start_lab, tmp_path):
    (tmp_path / "two.yaml").write_text("routers: [a, b, c]\nlinks: [[a, b], [a, b], [b, c]]")
    lab = start_lab(tmp_path / "two.yaml")
    for gone, left in (("eth0", "eth1"), ("eth1", "eth0")):
        lab.link(f"a:{gone}", "b", "down")
        lab.wait()
        assert {route["interface"] for route in lab.routes("a")} == {left}
        assert lab.ping("a", "c")
        lab.link("a", "b", "up")
    lab.link("a", "b", "down")
    assert not lab.ping("a", "c")


def test_one_router_can_run_another_program_among_ours(start_lab, tmp_path):
    text = (
        sources.built_in_paths()["chain4"]
        .read_text()
        .replace("r3, r4]\nlinks", "r3: {program: kernel}, r4]\nlinks")
    )
    (tmp_path / "mixed.yaml").write_text(text)
    lab = start_lab(tmp_path / "mixed.yaml")
    assert lab.traceroute("h1", "h2") == ["r1", "r2", "r3", "r4", "h2"]
    assert "proto static" in lab.run("r3", ["ip", "route"]).stdout
