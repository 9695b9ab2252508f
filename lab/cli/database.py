"""This module has the command `lab database`."""

from collections.abc import Iterator
from typing import Any

import click

from lab.cli import completion
from lab.cli.common import json_option, name_option, print_json, print_table
from lab.net.channel.remote import LabConnection
from lab.net.observe.link_state import require_database
from router.ospf.settings import format_area

Row = dict[str, Any]


@click.command()
@click.argument("router", shell_complete=completion.routers)
@json_option
@name_option
def database(router: str, as_json: bool, name: str) -> None:
    """Show a router's link-state database, and its OSPF neighbours.

    Each LSA has one line for each thing that it leads to.
    """
    report = require_database(LabConnection(name), router)
    if as_json:
        print_json(report)
        return
    click.echo(f"The router ID is {report['router_id']}, in area {format_area(report['area'])}.\n")
    headings = ["INTERFACE", "STATE", "COST", "NEIGHBOUR", "ITS STATE", "ITS ROLE"]
    print_table(headings, _interface_rows(report))
    click.echo()
    print_table(["LSA", "ID", "SEQUENCE", "AGE", "LINK", "TO", "COST"], _lsa_rows(report))


def _interface_rows(report: Row) -> Iterator[list[object]]:
    for interface in report["interfaces"]:
        start = [interface["name"], interface["state"], interface["cost"]]
        for neighbour in interface["neighbours"]:
            who = _with_name(report, neighbour["router_id"])
            yield [*start, who, neighbour["state"], neighbour["role"]]
        if not interface["neighbours"]:
            yield [*start, None, None, None]


def _lsa_rows(report: Row) -> Iterator[list[object]]:
    for lsa in report["lsas"]:
        origin = report["nodes"].get(lsa["origin"], lsa["origin"])
        start = [lsa["type"], f"{lsa['id']} ({origin})", lsa["sequence"], lsa["age"]]
        for link in lsa["links"] or [dict.fromkeys(("kind", "to", "cost"))]:
            target = _with_name(report, link["to"]) if link["kind"] == "router" else link["to"]
            if link.get("forward_to"):
                target += f" via {link['forward_to']}"
            yield [*start, link["kind"], target, link["cost"]]
            start = [""] * len(start)


def _with_name(report: Row, router_id: str) -> str:
    node = report["nodes"].get(router_id)
    return f"{router_id} ({node})" if node else router_id
