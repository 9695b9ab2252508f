"""Which program each router runs, and how it gets its routes."""

import shlex
from collections.abc import Sequence

from lab.common.errors import LabError
from lab.common.text import format_count
from lab.topology.model import (
    KERNEL_PROGRAM,
    MANUAL_PROGRAM,
    IoMethod,
    RoutingMode,
    Software,
    Topology,
)

VIA_NEEDS_A_PROGRAM = "`via` says how a program of your own gets its frames, and there is none"
STATIC_ARP_NEEDS_JAVA = "only a router with `via` vns-java has static ARP"


def unsupported_routing_message(routing: RoutingMode) -> str:
    return f"Linux does not speak {routing.name}; the routing of `kernel` can be static or none"


def parse_command(text: str) -> tuple[str, ...]:
    """Words split as a shell would, but no shell ever sees them."""
    try:
        words = tuple(shlex.split(text))
    except ValueError as error:
        raise ValueError(f"cannot split the command {text!r}: {str(error).lower()}") from None
    if not words or "\0" in text:
        raise ValueError("the command is empty or has a NUL byte")
    return KERNEL_PROGRAM if words[0].lower() == KERNEL_PROGRAM[0] and len(words) == 1 else words


def parse_router_option(text: str) -> tuple[str, ...]:
    try:
        return parse_command(text)
    except ValueError as error:
        raise LabError(f"--router: {error}") from None


def set_program(
    topology: Topology, program: tuple[str, ...], directory: str, via: IoMethod = IoMethod.RAW
) -> None:
    for router in topology.routers:
        router.program, router.directory, router.io_method = program, directory, via


def choose_io_method(topology: Topology, name: str | None, static_arp: bool = True) -> None:
    """Set it for every router that runs a program. If none does, VNS waits for the user's."""
    programs = [router for router in topology.routers if router.software is Software.EXTERNAL]
    try:
        via = None if name is None else IoMethod.parse(name)
    except ValueError as error:
        raise LabError(str(error)) from None
    if via and via.is_vns and not programs:
        set_program(topology, MANUAL_PROGRAM, "/")
        programs = topology.routers
    if via not in (None, IoMethod.RAW) and not programs:
        raise LabError(f"{VIA_NEEDS_A_PROGRAM}; add --router")
    for router in programs:
        router.io_method, router.static_arp = (
            via or router.io_method,
            static_arp and router.static_arp,
        )
    if not static_arp and not any(router.io_method is IoMethod.VNS_JAVA for router in programs):
        raise LabError(STATIC_ARP_NEEDS_JAVA)


def choose_routing(topology: Topology, name: str | None, rip_options: Sequence[str] = ()) -> None:
    """Give every router the routing of this name, if there is one. Linux has no protocol."""
    try:
        routing = None if name is None else RoutingMode.parse(name)
        pairs = (option.partition("=") for option in rip_options)
        topology.rip = topology.rip.with_overrides({key: value for key, _, value in pairs})
    except ValueError as error:
        raise LabError(str(error)) from None
    for router in topology.routers:
        router.chosen_routing = routing or router.chosen_routing
    if rip_options and not any(router.speaks_rip for router in topology.routers):
        raise LabError("--rip-option needs a router that speaks RIP; add --routing rip")
    unable = [r for r in topology.routers if r.learns_routes and r.software is Software.KERNEL]
    if unable and len(unable) == len(topology.routers):
        raise LabError(unsupported_routing_message(unable[0].routing))
    if unable:
        topology.notes.append(
            f"Linux does not speak {unable[0].routing.name}, "
            f"so it gets static routes on {format_count(len(unable), 'router')}"
        )
    for router in unable:
        router.chosen_routing = RoutingMode.STATIC
