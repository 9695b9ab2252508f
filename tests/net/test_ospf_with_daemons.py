"""These tests run the lab's own OSPF beside FRR and BIRD, on a broadcast link and on direct links.

Each router's routes are compared with networkx's, and each daemon's database with ours.
"""

import json
import re
import time
from itertools import permutations

import networkx as nx
import pytest

from lab import Lab
from lab.net.channel.remote import LabConnection

NETWORK = """
routing: ospf
ospf: {{dead: {dead}}}
hosts: [ha, hb, hf, hd]
switches: [s]
routers:
  a: {{routes: [172.16.0.0/16 via ha, 172.16.0.0/24 via ha]}}
  b: {{loopback: 192.0.2.2/32}}
  frr: {{daemon: frr, routes: [172.17.0.0/16 via hf]}}
  bird: {{daemon: bird, routes: [172.18.0.0/16 via hd]}}
links:
  - [ha, a]
  - [hb, b]
  - [hf, frr]
  - [hd, bird]
  - [{{node: a, cost: 10, priority: {a}}}, s]
  - [{{node: b, cost: 3, priority: {b}}}, s]
  - [{{node: frr, cost: 9, priority: {frr}}}, s]
  - [{{node: bird, cost: 20, priority: {bird}}}, s]
  - {{ends: [a, frr], cost: 4}}
  - {{ends: [a, bird], cost: 14}}
  - [{{node: b, cost: 30}}, {{node: bird, cost: 2}}]
"""
EXTERNAL = {
    "172.16.0.0/16": "a",
    "172.16.0.0/24": "a",
    "172.17.0.0/16": "frr",
    "172.18.0.0/16": "bird",
}
ELECTIONS = {
    "ours is the DR": {"a": 9, "b": 1, "frr": 5, "bird": 1},
    "ours is the backup": {"a": 1, "b": 5, "frr": 1, "bird": 9},
    "ours is neither": {"a": 0, "b": 1, "frr": 9, "bird": 5},
}


def start(tmp_path, priorities, dead=4):
    (tmp_path / "net.yaml").write_text(NETWORK.format(dead=dead, **priorities))
    return Lab.start(tmp_path / "net.yaml")


def expected_graph(remote, running):
    """Return the graph of routers and prefixes, and each next hop's router and cost."""
    topology, graph, hops = remote.topology, nx.DiGraph(), {}
    states = dict(zip(topology.links, remote.supervisor.link_states(), strict=True))
    for segment in topology.segments(link for link in states if states[link].state == "up"):
        for near, far in permutations([m for m in segment.members if m.node in running], 2):
            hops[near.node, str(far.ip)] = (far.node, near.options.cost)
            known = graph.get_edge_data(near.node, far.node, {"weight": near.options.cost})
            graph.add_edge(near.node, far.node, weight=min(known["weight"], near.options.cost))
    for link in (link for link in states if states[link].state != "down"):
        for end in (end for end in link.ends if end.node in running):
            graph.add_edge(end.node, str(end.address.network), weight=end.options.cost)
    for prefix, owner in {**EXTERNAL, "192.0.2.2/32": "b"}.items():
        if owner in running:
            graph.add_edge(owner, prefix, weight=0)
    return graph, hops


def daemons_costs(lab, name):
    """Return the cost that a daemon has computed for each prefix inside OSPF."""
    if name == "frr":
        routes = json.loads(lab.run(name, ["vtysh", "-c", "show ip ospf route json"]).stdout)
        return {prefix: row["cost"] for prefix, row in routes.items() if row["routeType"] == "N"}
    text = lab.run(name, ["birdc", "show", "route", "protocol", "ospf1"]).stdout
    return {
        prefix: int(cost) for prefix, cost in re.findall(r"(?m)^(\S+/\d+) .* I \(150/(\d+)\)", text)
    }


def daemons_lsas(lab, name):
    """Return the ID, the origin and the sequence number of each LSA that a daemon still uses."""
    if name == "frr":
        text = lab.run(name, ["vtysh", "-c", "show ip ospf database"]).stdout
        rows = re.findall(r"(?m)^([\d.]+) +([\d.]+) +(\d+) 0x(\w{8})", text)
        return {
            (lsa_id, origin, sequence) for lsa_id, origin, age, sequence in rows if age != "3600"
        }
    text = lab.run(name, ["birdc", "show", "ospf", "lsadb"]).stdout
    rows = re.findall(r"(?m)^ 000\d +([\d.]+) +([\d.]+) +(\w{8}) +(\d+)", text)
    return {(lsa_id, origin, sequence) for lsa_id, origin, sequence, age in rows if age != "3600"}


def assert_all_agree(lab, stopped=()):
    remote = LabConnection(lab.name)
    running = {"a", "b", "frr", "bird"} - set(stopped)
    graph, hops = expected_graph(remote, running)
    costs = {name: nx.single_source_dijkstra_path_length(graph, name) for name in running}
    for name in running:
        is_ours = name in "ab"
        remote_prefixes = {p for p in costs[name] if "/" in p and not graph.has_edge(name, p)}
        learned = [r for r in lab.routes(name) if r["source"] in ("ospf", "bird") and r["via"]]
        # A daemon may find a cheaper way to its own subnet, but Linux does not use that route.
        learned = [route for route in learned if not graph.has_edge(name, route["prefix"])]
        assert {route["prefix"] for route in learned} == remote_prefixes, name
        for route in learned:
            next_router, cost = hops[name, route["via"]]
            assert cost + costs[next_router][route["prefix"]] == costs[name][route["prefix"]]
        reported = (
            {r["prefix"]: r["distance"] for r in learned} if is_ours else daemons_costs(lab, name)
        )
        for prefix in remote_prefixes - EXTERNAL.keys():
            assert reported[prefix] == costs[name][prefix], (name, prefix)
    ours = min(running)
    lsas = remote.control(ours).database()["lsas"]
    in_use = {(lsa["id"], lsa["origin"], lsa["sequence"][2:]) for lsa in lsas if lsa["age"] < 3600}
    for daemon in running & {"frr", "bird"} & costs[ours].keys():
        assert daemons_lsas(lab, daemon) == in_use, daemon


def roles(lab):
    (lan,) = (
        i
        for i in LabConnection(lab.name).control("a").database()["interfaces"]
        if i["name"] == "eth1"
    )
    names = {"10.0.5.2": "b", "10.0.5.3": "frr", "10.0.5.4": "bird"}
    return {"a": lan["state"], **{names[n["address"]]: n["role"] for n in lan["neighbours"]}}


def test_our_router_agrees_with_frr_and_bird_before_and_after_a_failure(tmp_path):
    with start(tmp_path, ELECTIONS["ours is the DR"]) as lab:
        assert roles(lab) == {"a": "DR", "b": "DROther", "frr": "Backup", "bird": "DROther"}
        assert_all_agree(lab)
        assert lab.traceroute("hd", "hf") == ["bird", "b", "frr", "hf"]
        lab.link("a", "frr", "down")
        lab.wait()
        assert_all_agree(lab)
        assert not [drop for drop in lab.counters("a")["drops"] if drop.startswith("bad_")]


@pytest.mark.slow
@pytest.mark.parametrize("election", ELECTIONS)
def test_they_agree_after_every_kind_of_failure_and_restart(tmp_path, election):
    priorities = ELECTIONS[election]
    with start(tmp_path, priorities) as lab:
        designated, backup, *_ = sorted(priorities, key=priorities.get, reverse=True)
        assert (roles(lab)[designated], roles(lab)[backup]) == ("DR", "Backup")
        assert_all_agree(lab)
        for a, b, state in [("a", "frr", "cut"), ("b", "bird", "down"), (designated, "s", "down")]:
            for step in (state, "up"):
                lab.link(a, b, step)
                lab.wait()
                assert_all_agree(lab)
        for name, crash in [("a", True), ("b", False), ("frr", True), ("bird", True)]:
            lab.stop_router(name, crash=crash)
            lab.wait()
            assert_all_agree(lab, stopped=[name])
            lab.start_router(name)
            lab.wait()
            assert_all_agree(lab)
        lab.stop_router("a", crash=True)  # Now its neighbours have no time to notice.
        lab.start_router("a")
        lab.wait()
        assert_all_agree(lab)


@pytest.mark.slow
@pytest.mark.parametrize("election", ELECTIONS)
def test_they_agree_when_every_link_loses_a_fifth_of_its_frames(tmp_path, election):
    """With the dead interval 4, such loss would end an adjacency every minute or so."""
    with start(tmp_path, ELECTIONS[election], dead=15) as lab:
        for link in LabConnection(lab.name).topology.links[4:]:
            lab.impair(*(end.node for end in link.ends), loss="20%")
        for change in (
            lambda: (lab.stop_router("a", crash=True), lab.start_router("a")),
            lambda: lab.link("a", "frr", "down"),
            lambda: (lab.stop_router("bird", crash=True), lab.start_router("bird")),
        ):
            change()
            lab.wait(240)
            # The lab cannot see an LSA that BIRD still has to send again, so allow for that.
            deadline = time.monotonic() + 60
            while True:
                try:
                    assert_all_agree(lab)
                    break
                except (AssertionError, KeyError):
                    if time.monotonic() > deadline:
                        raise
                    lab.wait(240)
