"""These tests simulate networks of switches, and compare their tree with networkx's answers."""

from random import Random

import networkx as nx
import pytest
import yaml

from lab.sim.simulator import Simulator
from lab.topology import sources


def random_network(random, folder):
    """Return switches with random links, some of them parallel, and one hub. Two have a router."""
    names = [f"s{n}" for n in range(random.randint(2, 9))]
    links = [[name, random.choice(names[:n])] for n, name in enumerate(names) if n]
    links += [random.sample(names, 2) for _ in range(random.randint(1, 8))]
    links += [["hub", name] for name in random.choices(names, k=3)]
    links += [["r1", names[0]], ["r2", names[-1]], ["r1", "h1"], ["r2", "h2"]]
    switches = {name: {"priority": random.choice([0, 4096, 32768])} for name in names}
    text = {"hosts": ["h1", "h2"], "routers": ["r1", "r2"], "links": links}
    (folder / "net.yaml").write_text(
        yaml.dump(text | {"switches": switches | {"hub": {"hub": True}}})
    )
    return sources.load(folder / "net.yaml")


def graphs(simulator):
    """Return the graph of the working links between switches, and that of the forwarding ones."""
    topology, statuses = simulator.topology, simulator.switches.tree_statuses()
    states = {(n, p["name"]): p["state"] for n, s in statuses.items() for p in s["ports"]}
    working, forwarding = nx.MultiGraph(), nx.MultiGraph()
    for graph in (working, forwarding):
        graph.add_nodes_from(switch.name for switch in topology.switches)
    for link, state in simulator.link_states.items():
        if state == "up" and all(end.node in working for end in link.ends):
            working.add_edge(*(end.node for end in link.ends))
            if all(states.get((e.node, e.name), "forwarding") == "forwarding" for e in link.ends):
                forwarding.add_edge(*(end.node for end in link.ends))
    return working, forwarding


@pytest.mark.parametrize("seed", range(25))
def test_the_tree_has_shortest_paths_and_never_a_loop(tmp_path, seed):
    random = Random(seed)
    topology = random_network(random, tmp_path)
    simulator = Simulator(topology, seed)
    names = {switch.name for switch in topology.switches}
    between = [link for link in topology.links if all(end.node in names for end in link.ends)]
    for step in range(6):
        if step:
            link = random.choice(between)
            old, new = simulator.link_states[link], random.choice(["up", "down", "cut"])
            # If two forwarding ports begin to hear each other, there is a loop until a BPDU comes.
            if (old, new) == ("cut", "up") or any(end.node == "hub" for end in link.ends):
                new = "down"
            simulator.set_link(link, new)
        for _ in range(20):
            simulator.run(0.1)
            assert nx.is_forest(graphs(simulator)[1])
        assert simulator.converge() < 10
        working, forwarding = graphs(simulator)
        assert nx.is_forest(forwarding)
        statuses = simulator.switches.tree_statuses()
        for group in nx.connected_components(working):
            assert nx.is_connected(forwarding.subgraph(group))
            if not (switches := group - {"hub"}):
                continue
            root = min(switches, key=lambda name: statuses[name]["bridge"])
            distances = nx.single_source_dijkstra_path_length(
                working, root, weight=lambda a, b, _: 1 if "hub" in (a, b) else 2
            )
            for name in switches:
                assert statuses[name]["root"] == statuses[root]["bridge"]
                assert statuses[name]["root_cost"] == distances[name]
        last = max(names - {"hub"}, key=lambda name: int(name[1:]))
        learned = any(route.mac for route in simulator.routers["r1"].table if not route.held)
        assert learned == nx.has_path(working, "s0", last)


def test_lab_sim_shows_the_roles_and_routes_between_vlans(cli):
    result = cli.json("sim", "vlans", "--down", "s1", "s3")
    assert result["switches"]["s3"] == {
        "eth0": "designated",
        "eth1": "designated",
        "eth2": "disabled",
        "eth3": "root",
    }
    assert [round(phase["seconds"], 1) for phase in result["phases"]] == [2, 2]
    assert [route["interface"] for route in result["tables"]["r1"]] == ["eth0.10", "eth0.20"]
