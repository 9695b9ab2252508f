"""Routers that run somebody else's program."""

import shlex

from lab.errors import LabError
from lab.topology.model import KERNEL, Topology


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
