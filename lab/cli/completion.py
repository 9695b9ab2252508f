"""This module lists the words that the Tab key can complete in a shell.

docs/commands.md says how to switch completion on. Click calls each public function here with the
part of a word that the user has typed so far.
"""

import contextlib
import os
from collections.abc import Iterable

import click
from click.shell_completion import CompletionItem

from lab.common.errors import LabError
from lab.topology.model import Node, NodeKind

_FILE_SUFFIXES = (".yaml", ".yml", ".py", ".graphml", ".gml")


def topologies(_context: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
    from lab.topology import sources

    names = [*sources.built_in_paths(), "chain:", "ring:", "grid:", "zoo:"]
    if typed.startswith("zoo:"):
        from lab.topology.formats.graph_file import zoo_names

        with contextlib.suppress(LabError):
            names = [f"zoo:{name}" for name in zoo_names()]
    return _names_or_files(names, typed)


def assignments(_context: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
    from lab.check import assignment
    from lab.exercise import reader

    return _names_or_files(assignment.built_in_paths() | reader.built_in_paths(), typed)


def nodes(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    return [node.hostname for node in _running_nodes(context) if node.hostname.startswith(typed)]


def routers(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    names = (node.hostname for node in _running_nodes(context) if node.kind is NodeKind.ROUTER)
    return [name for name in names if name.startswith(typed)]


def _running_nodes(context: click.Context) -> list[Node]:
    """Return the nodes of the lab that the command line names, or none if it is not up."""
    from lab.net.channel.remote import LabConnection

    # During completion Click runs no command, so `lab --name NAME` has not set LAB_NAME.
    name = context.find_root().params.get("name") or context.params.get("name")
    try:
        connection = LabConnection(name or os.environ.get("LAB_NAME", "default"))
        return list(connection.topology.nodes.values())
    except LabError:
        return []


def _names_or_files(names: Iterable[str], typed: str) -> list[CompletionItem]:
    """Offer the matching names, and the matching files in the current folder.

    A shell cannot mix its own completion of paths with other words. So it is asked to complete a
    path only if no name matches.
    """
    matching = [name for name in names if name.startswith(typed)]
    if not matching:
        return [CompletionItem(typed, type="file")]
    files = (name for name in sorted(os.listdir()) if name.lower().endswith(_FILE_SUFFIXES))
    return [CompletionItem(name) for name in (*matching, *files) if name.startswith(typed)]
