"""This module checks the routes in a simulation, with no help from the router's own code.

It finds the shortest paths with networkx.
"""

from itertools import permutations, product

import networkx as nx


def assert_shortest_paths(sim):
    """Assert that each router has a shortest route to every reachable prefix, and no others."""
    graph = nx.Graph()
    graph.add_nodes_from(sim.routers)
    neighbours = {}  # A key is a router, one of its interfaces, and a next hop's MAC or IP address.
    for segment in _working_segments(sim):
        members = [member for member in segment.members if member.node in sim.routers]
        graph.add_edges_from((a.node, b.node) for a, b in permutations(members, 2))
        for a, b in product(members, members):
            neighbours[a.node, a.name, b.mac] = b.node
            neighbours[a.node, a.name, str(b.ip)] = b.node
    distances = _expected_distances(sim, graph)
    for name, router in sim.routers.items():
        routes = {route.prefix: route for route in router.table}
        expected = {
            prefix: by_router[name] for prefix, by_router in distances.items() if name in by_router
        }
        assert {prefix: route.distance for prefix, route in routes.items()} == expected, name
        for prefix, route in routes.items():
            if route.source.is_learned:
                next_router = neighbours[name, route.port.name, route.via]
                assert distances[prefix][next_router] == route.distance - 1


def _expected_distances(sim, graph):
    """Return, for each prefix, its distance from each router that can reach it."""
    connected_routers = {}
    for link, state in sim.link_states.items():
        for end in link.ends:
            if end.node in sim.routers and state != "down":
                connected_routers.setdefault(end.to_port().subnet, []).append(end.node)
    distances = {
        prefix: nx.multi_source_dijkstra_path_length(graph, names)
        for prefix, names in connected_routers.items()
    }
    for node in sim.topology.routers:
        # The static routes from `add_static_routes` all use the router's first interface.
        if node.routes and node.name in sim.routers and sim.routers[node.name].ports[0].up:
            hop_counts = nx.single_source_shortest_path_length(graph, node.name)
            for route in node.routes:
                distances[route.prefix] = {name: hops + 1 for name, hops in hop_counts.items()}
    return distances


def _working_segments(sim):
    return sim.topology.segments(link for link, state in sim.link_states.items() if state == "up")


def loops(sim):
    """Return the prefixes that have a routing loop. A link that is not up is not part of a loop."""
    neighbours = {}
    for segment in _working_segments(sim):
        for a, b in product(segment.members, segment.members):
            neighbours[a.node, b.mac] = b.node
            neighbours[a.node, str(b.ip)] = b.node
    next_routers = {}
    for name, router in sim.routers.items():
        for route in router.table:
            if (name, route.via) in neighbours:
                next_routers.setdefault(route.prefix, {})[name] = neighbours[name, route.via]
    found = []
    for prefix, next_router in next_routers.items():
        # Put a packet at every router. Any that is left after one hop for each router is in a loop.
        holders = set(next_router)
        for _ in next_router:
            holders = {next_router[holder] for holder in holders} & next_router.keys()
        if holders:
            found.append(str(prefix))
    return found


def watch_for_loops(sim):
    """Return a list that collects the prefixes with a loop, after each route change from now on."""
    found = []
    sim.on_change = lambda: found.extend(loops(sim))
    return found


def assert_cheapest_paths(sim):
    """Assert the same for OSPF, where a route's distance includes the cost of its last link."""
    graph, neighbours = nx.DiGraph(), {}
    graph.add_nodes_from(sim.routers)
    for segment in _working_segments(sim):
        members = [member for member in segment.members if member.node in sim.routers]
        for a, b in permutations(members, 2):
            neighbours[a.node, a.name, str(b.ip)] = (b.node, a.options.cost)
            known = graph.get_edge_data(a.node, b.node, {"weight": a.options.cost})
            graph.add_edge(a.node, b.node, weight=min(known["weight"], a.options.cost))
    own = set()
    for link, state in sim.link_states.items():
        for end in (end for end in link.ends if end.node in sim.routers and state != "down"):
            graph.add_edge(end.node, end.to_port().subnet, weight=end.options.cost)
            own.add((end.node, end.to_port().subnet))
    for node in sim.topology.routers:
        if node.name in sim.routers and sim.routers[node.name].ports[0].up:
            for route in node.routes:
                graph.add_edge(node.name, route.prefix, weight=route.distance)
                own.add((node.name, route.prefix))
    prefixes = {prefix for _, prefix in own}
    costs = {name: nx.single_source_dijkstra_path_length(graph, name) for name in sim.routers}
    for name, router in sim.routers.items():
        routes = {route.prefix: route for route in router.table if route.source.is_learned}
        expected = {p: c for p, c in costs[name].items() if p in prefixes and (name, p) not in own}
        assert {prefix: route.distance for prefix, route in routes.items()} == expected, name
        for prefix, route in routes.items():
            next_router, cost = neighbours[name, route.port.name, route.via]
            assert cost + costs[next_router][prefix] == route.distance
