"""What the Tab key offers. docs/commands.md says how to switch it on."""

import contextlib
import os
from collections.abc import Iterable

import click
from click.shell_completion import CompletionItem

from lab.common.errors import LabError
from lab.topology.model import Node, NodeKind

_SUFFIXES = (".yaml", ".yml", ".py", ".graphml", ".gml")


def topologies(_context: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
    from lab.topology import sources

    names = [*sources.built_in_paths(), "chain:", "ring:", "grid:", "zoo:"]
    if typed.startswith("zoo:"):
        from lab.topology.formats.graph_file import zoo_names

        with contextlib.suppress(LabError):
            names = [f"zoo:{name}" for name in zoo_names()]
    return _or_files(names, typed)


def assignments(_context: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
    from lab.check import assignment

    return _or_files(assignment.built_in_paths(), typed)


def nodes(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    return [node.hostname for node in _running(context) if node.hostname.startswith(typed)]


def routers(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    found = (node.hostname for node in _running(context) if node.kind is NodeKind.ROUTER)
    return [name for name in found if name.startswith(typed)]


def _running(context: click.Context) -> list[Node]:
    from lab.net.channel.remote import LabConnection

    # Click has not run the `lab --name` in front of the command.
    name = context.find_root().params.get("name") or context.params.get("name")
    try:
        return list(
            LabConnection(name or os.environ.get("LAB_NAME", "default")).topology.nodes.values()
        )
    except LabError:
        return []


def _or_files(names: Iterable[str], typed: str) -> list[CompletionItem]:
    """Shells cannot mix words and paths, so a path is offered only if no name fits."""
    fitting = [name for name in names if name.startswith(typed)]
    if not fitting:
        return [CompletionItem(typed, type="file")]
    beside = (name for name in sorted(os.listdir()) if name.lower().endswith(_SUFFIXES))
    return [CompletionItem(name) for name in (*fitting, *beside) if name.startswith(typed)]
