"""Which program each router runs, and how it gets its routes."""

import shlex

from lab.errors import LabError
from lab.text import count
from lab.topology.model import KERNEL, Engine, Routing, Topology

KERNEL_HAS_NO_NRP = "Linux does not speak NRP; the routing of `kernel` can be static or none"


def parse_command(text: str) -> tuple[str, ...]:
    """Words split as a shell would, but no shell ever sees them."""
    try:
        words = tuple(shlex.split(text))
    except ValueError as error:
        raise ValueError(f"cannot split the command {text!r}: {str(error).lower()}") from None
    if not words or "\0" in text:
        raise ValueError("the command is empty or has a NUL byte")
    return KERNEL if words[0].lower() == KERNEL[0] and len(words) == 1 else words


def parse_router_option(text: str) -> tuple[str, ...]:
    try:
        return parse_command(text)
    except ValueError as error:
        raise LabError(f"--router: {error}") from None


def run_everywhere(topology: Topology, program: tuple[str, ...], directory: str) -> None:
    for router in topology.routers:
        router.program, router.directory = program, directory


def choose_routing(topology: Topology, name: str | None) -> None:
    """Give every router the routing of this name, if there is one. Linux cannot have NRP."""
    try:
        routing = None if name is None else Routing.parse(name)
    except ValueError as error:
        raise LabError(str(error)) from None
    for router in topology.routers:
        router.chosen_routing = routing or router.chosen_routing
    unable = [r for r in topology.routers if r.speaks_nrp and r.engine is Engine.KERNEL]
    if unable and len(unable) == len(topology.routers):
        raise LabError(KERNEL_HAS_NO_NRP)
    for router in unable:
        router.chosen_routing = Routing.STATIC
    if unable:
        topology.notes.append(
            f"Linux does not speak NRP, so it gets static routes on {count(len(unable), 'router')}"
        )
