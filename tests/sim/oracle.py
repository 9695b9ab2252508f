"""What the tables should be, by networkx."""

import networkx as nx


def assert_shortest_paths(sim):
    topology = sim.topology
    graph = nx.Graph()
    graph.add_nodes_from(sim.routers)
    beside = {}
    for segment in topology.segments(
        link for link, state in sim.link_states.items() if state == "up"
    ):
        members = [member for member in segment.members if member.node in sim.routers]
        graph.add_edges_from((a.node, b.node) for a in members for b in members if a is not b)
        beside |= {(a.node, a.name, b.mac): b.node for a in members for b in members}
        beside |= {(a.node, a.name, str(b.ip)): b.node for a in members for b in members}
    owners = {}
    for link, state in sim.link_states.items():
        for end in link.ends:
            if end.node in sim.routers and state != "down":
                owners.setdefault(end.to_port().subnet, []).append(end.node)
    due = {
        prefix: nx.multi_source_dijkstra_path_length(graph, names)
        for prefix, names in owners.items()
    }
    for node in (node for node in topology.routers if node.routes and node.name in sim.routers):
        if sim.routers[node.name].ports[0].up:  # as `give_routes` makes them
            hops = nx.single_source_shortest_path_length(graph, node.name)
            due |= {r.prefix: {n: d + 1 for n, d in hops.items()} for r in node.routes}
    for name, router in sim.routers.items():
        routes = {route.prefix: route for route in router.table}
        assert {p: r.distance for p, r in routes.items()} == {
            p: d[name] for p, d in due.items() if name in d
        }, name
        for prefix, route in routes.items():
            if route.source.is_learned:
                assert due[prefix][beside[name, route.port.name, route.via]] == route.distance - 1


def loops(sim):
    """The prefixes for which a packet would go in a circle. It dies on a link that is not up."""
    working = sim.topology.segments(
        link for link, state in sim.link_states.items() if state == "up"
    )
    pairs = [(a, b) for s in working for a in s.members for b in s.members]
    beside = {(a.node, via): b.node for a, b in pairs for via in (b.mac, str(b.ip))}
    next_hops = {}
    for name, router in sim.routers.items():
        for route in router.table:
            if (name, route.via) in beside:
                next_hops.setdefault(route.prefix, {})[name] = beside[name, route.via]
    found = []
    for prefix, hops in next_hops.items():
        places = set(hops)
        for _ in hops:
            places = {hops[place] for place in places} & hops.keys()
        if places:
            found.append(str(prefix))
    return found


def watch_for_loops(sim):
    found = []
    sim.on_change = lambda: found.extend(loops(sim))
    return found
