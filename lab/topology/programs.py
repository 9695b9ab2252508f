"""This module chooses the program that each router runs, and how the router gets its routes."""

import shlex
from collections.abc import Iterator, Mapping, Sequence

from lab.common.errors import LabError
from lab.common.text import format_count, join_unique
from lab.topology.machine import Daemon, Machine
from lab.topology.model import (
    KERNEL_PROGRAM,
    MANUAL_PROGRAM,
    OWN_SWITCH_PROGRAM,
    IoMethod,
    Node,
    Software,
    Topology,
)
from lab.topology.routing import DEFAULT_ROUTING, PortOptions, RoutingMode
from router import registry
from router.settings import parse_pairs, with_overrides

VIA_NEEDS_A_PROGRAM = (
    "`via` says how a program of your own receives its frames, but you named no such program"
)
STATIC_ARP_NEEDS_JAVA = "only a router with `via` vns-java has static ARP"


def why_cannot_speak(router: Node, routing: RoutingMode) -> str | None:
    """Return why a router's software cannot use a routing mode, or None if it can."""
    protocols = routing.protocols
    if not protocols or router.software is Software.BUILTIN:
        return None
    if routing.has_file:
        return "only the lab's own router can run a routing protocol from a file"
    if router.daemon:
        if unknown := [protocol for protocol in protocols if not protocol.is_standard]:
            known = " or ".join(n for n, entry in registry.PROTOCOLS.items() if entry.is_standard)
            daemon = router.daemon.name
            return f"{daemon} does not speak {unknown[0].title}; choose the routing {known}"
        return None
    if router.software is Software.KERNEL:
        return (
            f"Linux does not speak {routing.title}; the routing of `kernel` can be static or none"
        )
    if len(protocols) > 1:
        return "the lab can follow only one routing protocol of another program"
    return None


def parse_command(text: str) -> tuple[str, ...]:
    """Split a command into words as a shell would. No shell ever runs the command."""
    try:
        words = tuple(shlex.split(text))
    except ValueError as error:
        raise ValueError(f"cannot split the command {text!r}: {str(error).lower()}") from None
    if not words or "\0" in text:
        raise ValueError("the command is empty or has a NUL byte")
    is_kernel = tuple(word.lower() for word in words) == KERNEL_PROGRAM
    return KERNEL_PROGRAM if is_kernel else words


def parse_switch_command(text: str) -> tuple[str, ...]:
    words = parse_command(text)
    return OWN_SWITCH_PROGRAM if text.strip().lower() in OWN_SWITCH_PROGRAM else words


def parse_switch_option(text: str) -> tuple[str, ...]:
    try:
        return parse_switch_command(text)
    except ValueError as error:
        raise LabError(f"--switch: {error}") from None


def parse_router_option(text: str) -> tuple[str, ...]:
    try:
        return parse_command(text)
    except ValueError as error:
        raise LabError(f"--router: {error}") from None


def set_program(
    topology: Topology, program: tuple[str, ...], directory: str, io_method: IoMethod = IoMethod.RAW
) -> None:
    """Give every router this program. An empty program means the lab's own router."""
    for router in topology.routers:
        router.program = program
        router.directory = directory
        router.io_method = io_method
        if router.machine:
            router.machine.daemon = None


def set_daemon(topology: Topology, name: str) -> None:
    """Make every router a Linux router with this daemon, unless it has its own configuration."""
    try:
        daemon = Daemon.parse(name)
    except ValueError as error:
        raise LabError(str(error)) from None
    for router in topology.routers:
        if router.machine and (router.machine.config or router.startup_script):
            topology.notes.append(f"--daemon leaves {router.name} with its own configuration")
            continue
        router.machine = router.machine or Machine()
        router.machine.daemon = daemon
        router.program = KERNEL_PROGRAM
        router.io_method = IoMethod.RAW
        if router.chosen_routing == DEFAULT_ROUTING:
            router.chosen_routing = None


def require_addresses(topology: Topology) -> None:
    """Raise `LabError` if a router that is not Linux has IPv6, or lacks an IPv4 address."""
    for router in topology.routers:
        if router.software is Software.KERNEL:
            continue
        if router.ipv6_addresses or router.ipv6_routes:
            raise LabError(
                f"{router.name} has IPv6, but runs {router.software.value}, which has only IPv4; "
                f"give {router.name} `program: kernel`, or start the lab with --router kernel"
            )
        for interface in router.interfaces:
            if not interface.address:
                raise LabError(
                    f"{router.name}:{interface.name} has no address in the topology, but "
                    f"{router.software.value} needs an address on each interface"
                )


def choose_io_method(topology: Topology, name: str | None, static_arp: bool = True) -> None:
    """Set the I/O method of every router that runs an external program.

    If no router does and the method is VNS, every router waits for a program that the user starts.
    """
    external = [router for router in topology.routers if router.software is Software.EXTERNAL]
    try:
        io_method = None if name is None else IoMethod.parse(name)
    except ValueError as error:
        raise LabError(str(error)) from None
    if io_method and io_method.is_vns and not external:
        set_program(topology, MANUAL_PROGRAM, "/")
        external = topology.routers
    if io_method not in (None, IoMethod.RAW) and not external:
        raise LabError(f"{VIA_NEEDS_A_PROGRAM}; add --router")
    for router in external:
        router.io_method = io_method or router.io_method
        router.static_arp = static_arp and router.static_arp
    if not static_arp and not any(router.io_method is IoMethod.VNS_JAVA for router in external):
        raise LabError(STATIC_ARP_NEEDS_JAVA)


def choose_routing(
    topology: Topology, name: str | None, options: Mapping[str, Sequence[str]] | None = None
) -> None:
    """Give every router the routing mode with this name, if a name is given, and apply the options.

    `options` has texts such as "update=5", by the name of their protocol.

    The Linux kernel speaks no routing protocol, so a kernel router gets static routes instead.
    It is an error to choose a protocol if all routers are kernel routers.
    """
    try:
        routing = None if name is None else RoutingMode.parse(name)
        for router in topology.routers:
            router.chosen_routing = routing or router.chosen_routing
        for protocol_name, texts in (options or {}).items():
            if texts:
                _apply_options(topology, protocol_name, texts)
    except ValueError as error:
        raise LabError(str(error)) from None
    kernel_routers = []
    for router in topology.routers:
        if problem := why_cannot_speak(router, router.routing):
            if router.daemon or router.software is not Software.KERNEL:
                raise LabError(f"{router.name}: {problem}")
            kernel_routers.append(router)
            if len(kernel_routers) == len(topology.routers):
                raise LabError(problem)
    if kernel_routers:
        topology.notes.append(
            f"Linux does not speak {kernel_routers[0].routing.title}, "
            f"so it gets static routes on {format_count(len(kernel_routers), 'router')}"
        )
    for router in kernel_routers:
        router.chosen_routing = RoutingMode.STATIC
    topology.notes += _routing_notes(topology)


def _apply_options(topology: Topology, name: str, texts: Sequence[str]) -> None:
    protocol = registry.PROTOCOLS[name]
    settings = with_overrides(topology.settings_of(protocol), parse_pairs(texts), protocol.title)
    if not any(router.speaks(protocol) for router in topology.routers):
        raise ValueError(
            f"--{name}-option needs a router that speaks {protocol.title}; add --routing {name}"
        )
    topology.settings[name] = settings


def _routing_notes(topology: Topology) -> list[str]:
    """Say what the routers will not do, although the topology seems to ask for it."""
    notes = []
    routers = topology.routers
    has_costs = any(i.options.cost != 1 for router in routers for i in router.interfaces)
    if has_costs and not any(protocol.uses_costs for protocol in topology.protocols):
        name = next(name for name, entry in registry.PROTOCOLS.items() if entry.uses_costs)
        notes.append(f"no router uses the costs of the links; `--routing {name}` would")
    modes = {frozenset(router.routing.words) for router in routers if router.learns_routes}
    with_several = [router for router in routers if len(router.routing.words) > 1]
    if with_several and len(modes) > 1:
        router = with_several[0]
        notes.append(
            f"{router.name} runs {router.routing.title}, but does not advertise the routes of one "
            "protocol in another"
        )
    return notes + list(_election_notes(topology))


def _election_notes(topology: Topology) -> Iterator[str]:
    """Name the links on which the routers cannot become adjacent, because of the links' keys."""
    if all(interface.options == PortOptions() for interface in topology.interfaces()):
        return
    point_to_point = topology.point_to_point_interfaces()
    for segment in topology.segments():
        ends = {i for i in segment.members if topology.nodes[i.node].learns_routes}
        names = join_unique(sorted(end.node for end in ends))
        if ends & point_to_point and ends - point_to_point:
            yield f"the link between {names} is point-to-point at only one end"
        elif len(ends - point_to_point) > 1 and not any(end.options.priority for end in ends):
            yield f"{names} all have priority 0, so their link gets no designated router"
