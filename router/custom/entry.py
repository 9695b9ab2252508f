"""This module makes a registry entry for a user's file. It does not run the file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from router.registry import PROTOCOLS, USERS_KERNEL_NUMBER
from router.routing import ProtocolContext, ProtocolEntry, RoutingProtocol


@dataclass(frozen=True)
class NoSettings:
    """A user's protocol has its timers in its own code."""


def is_path(name: str) -> bool:
    return name.lower().endswith(".py")


def _entry_for(path: str) -> ProtocolEntry[NoSettings]:
    """Return the entry of the protocol in a file. The protocol has the name of the file."""
    name = os.path.basename(path)[: -len(".py")]

    def create(context: ProtocolContext, _settings: NoSettings) -> RoutingProtocol:
        from router.custom.adapter import CustomProtocol  # Most routers never need this module.

        return CustomProtocol(name, os.path.abspath(path), context)

    settings = NoSettings()
    return ProtocolEntry(
        name, create, settings, settings, USERS_KERNEL_NUMBER, uses_costs=True, path=path
    )


def find_protocol(name: str) -> ProtocolEntry[Any]:
    """Return the entry of a protocol, given its name or the path of a user's Python file."""
    if not is_path(name):
        return PROTOCOLS[name]
    entry = _entry_for(name)
    if entry.name.lower() in (*PROTOCOLS, "connected", "static", "none"):
        raise ValueError(f"the name {entry.name} is taken; give {entry.title} another name")
    return entry


def require_compatible(entries: Sequence[ProtocolEntry[Any]]) -> None:
    """Raise ValueError unless one router can run all these protocols."""
    if len([entry for entry in entries if entry.path]) > 1:
        raise ValueError("a router can run only one protocol from a file")
