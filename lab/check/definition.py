"""This module defines `@check`, the decorator that turns a function into a check."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Check:
    """A Check is one test of a router. It fails if its function raises `Failure`."""

    name: str
    description: str
    function: Callable[[Any], None]
    reference: str
    """This tells the student where to read about the rule, such as a section of an RFC."""
    on_network: bool
    """If this is true, the function gets a whole `Network`. Otherwise it gets a `Bench`."""
    cold: bool
    """If this is true, the router knows no neighbour's MAC address when the check begins."""

    @property
    def is_built_in(self) -> bool:
        return self.function.__module__.startswith("lab.check.kinds.")


@dataclass(frozen=True)
class Course:
    """A Course tells a check what the assignment requires, and what its starter code does."""

    table_style: str
    """This says how the route file that a router gets is written."""
    quirks: frozenset[str] = frozenset()
    """These name the unusual things that the starter code does. They cost a student no points."""
    checks: frozenset[str] = frozenset()
    """These are the names of the assignment's checks."""


def check(
    reference: str = "", *, network: bool = False, cold: bool = False
) -> Callable[[Callable[[Any], None]], Check]:
    """Turn a function into a check, with the function's name, and its docstring as description.

    The function is given a `Bench`, or with `network=True` a `Network`. The router on a bench has
    already resolved its neighbours by ARP, unless `cold=True`. A cold check also gives no static
    ARP table to a router that takes one. `reference` tells the student where to read more.
    """
    if not isinstance(reference, str):
        raise TypeError("write @check(), with the parentheses")

    def define(function: Callable[[Any], None]) -> Check:
        name = function.__name__.replace("_", "-")
        description = " ".join((inspect.getdoc(function) or "").split())
        return Check(name, description, function, reference, network, cold)

    return define


def checks_in(names: dict[str, Any]) -> dict[str, Check]:
    """Return the checks among the global variables of a module, by the checks' names."""
    return {value.name: value for value in names.values() if isinstance(value, Check)}
