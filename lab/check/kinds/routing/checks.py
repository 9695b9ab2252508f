"""These checks run a copy of the submission on every router, and follow packets through them.

Each check first waits until all paths work. So a network that forwards nothing passes none.
"""

from lab.check.definition import check
from lab.check.kinds.routing import steps
from lab.check.kinds.routing.network import RoutingNetwork, name_of

_REFERENCE = "docs/routing-assignments.md"


@check(_REFERENCE, network=True)
def routing_paths(network: RoutingNetwork) -> None:
    """Every router finds a path to every address."""
    steps.start_and_find_paths(network)


@check(_REFERENCE, network=True)
def routing_shortest(network: RoutingNetwork) -> None:
    """Every path has the fewest hops."""
    steps.start_and_find_paths(network)
    steps.await_paths(network, network.rules.start, "all paths worked", shortest=True)


@check(_REFERENCE, network=True)
def routing_new_link(network: RoutingNetwork) -> None:
    """When a link starts to work, the routers move to the shorter paths through it."""
    link = network.random.choice(steps.spare_links(network))
    network.set_link(link, "cut")
    steps.start_and_find_paths(network)
    network.set_link(link, "up")
    steps.await_paths(network, network.rules.start, f"{name_of(link)} began to work", shortest=True)


@check(_REFERENCE, network=True)
def routing_carrier(network: RoutingNetwork) -> None:
    """When a link loses its carrier, the routers find other paths."""
    steps.start_and_find_paths(network)
    link = steps.busiest_spare_link(network)
    network.set_link(link, "down")
    steps.await_paths(network, network.rules.carrier, f"{name_of(link)} lost its carrier")


@check(_REFERENCE, network=True)
def routing_cut(network: RoutingNetwork) -> None:
    """When a link loses every frame but keeps its carrier, the routers find other paths."""
    steps.start_and_find_paths(network)
    link = steps.busiest_spare_link(network)
    network.set_link(link, "cut")
    steps.await_paths(network, network.rules.cut, f"{name_of(link)} was cut")


@check(_REFERENCE, network=True)
def routing_restart(network: RoutingNetwork) -> None:
    """When a router is killed and starts again at once, all paths work again."""
    steps.start_and_find_paths(network)
    graph = network.graph()
    router = max(graph, key=graph.degree)
    network.kill(router)
    network.start(router)
    steps.await_paths(network, network.rules.restart, f"{router} restarted")


@check(_REFERENCE, network=True)
def routing_withdraw(network: RoutingNetwork) -> None:
    """When a subnet is gone, no router forwards packets for it, and the other paths still work."""
    steps.start_and_find_paths(network)
    routers = steps.routers_to_lose(network, needs_gone_target=True)
    gone = steps.gone_targets(network, routers)
    network.kill(*routers)
    event = f"{' and '.join(routers)} stopped"
    steps.await_withdrawal(network, gone, event)
    steps.await_paths(network, network.rules.cut, event)


@check(_REFERENCE, network=True)
def routing_loops(network: RoutingNetwork) -> None:
    """When a router is gone, the packets for it do not loop for long."""
    steps.start_and_find_paths(network)
    routers = steps.routers_to_lose(network, needs_gone_target=False)
    own = [target for target in steps.targets(network) if target.node in routers]
    lost = steps.gone_targets(network, routers) or own or steps.targets(network)
    network.kill(*routers)
    steps.require_short_loops(network, lost, f"{' and '.join(routers)} stopped")
