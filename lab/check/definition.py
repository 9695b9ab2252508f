"""What makes a function a check."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    function: Callable[[Any], None]
    reference: str
    on_network: bool
    cold: bool

    @property
    def is_built_in(self) -> bool:
        return self.function.__module__.startswith("lab.check.kinds.")


@dataclass(frozen=True)
class Course:
    """What an assignment asks for, and what the course's starter code does by itself."""

    table_style: str
    """The style of the routing table."""
    quirks: frozenset[str] = frozenset()
    checks: frozenset[str] = frozenset()


def check(
    reference: str = "", *, network: bool = False, cold: bool = False
) -> Callable[[Callable[[Any], None]], Check]:
    """Make a function a check, named for it and described by its docstring.

    It is given a `Bench`, or with `network=True` a `Network`. A bench's router has already
    resolved its neighbours by ARP, unless `cold=True`; nor does a cold check give a static ARP
    table to a router that takes one. `reference` says where to read up.
    """
    if not isinstance(reference, str):
        raise TypeError("write @check(), with the parentheses")

    def define(script: Callable[[Any], None]) -> Check:
        description = " ".join((inspect.getdoc(script) or "").split())
        return Check(
            script.__name__.replace("_", "-"), description, script, reference, network, cold
        )

    return define


def checks_in(names: dict[str, Any]) -> dict[str, Check]:
    return {value.name: value for value in names.values() if isinstance(value, Check)}
