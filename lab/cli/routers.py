"""lab routes, arp, counters and logs."""

import codecs
import time

import click

from lab.cli import completion
from lab.cli.common import json_option, name_option, print_json, print_routes, print_table
from lab.common.text import escape_controls, strip_colours
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.client.lab import Lab
from lab.net.observe.addresses import AddressSnapshot
from lab.topology.model import NodeKind
from router.drops import Drop

_router = click.argument("router", shell_complete=completion.routers)


@click.command()
@_router
@json_option
@name_option
def routes(router: str, as_json: bool, name: str) -> None:
    """Show a router's routing table."""
    rows = Lab(name).routes(router)
    if as_json:
        return print_json(rows)
    print_routes(rows, AddressSnapshot(LabConnection(name)).node_by_ip)


@click.command()
@_router
@json_option
@name_option
def arp(router: str, as_json: bool, name: str) -> None:
    """Show a router's ARP cache."""
    rows = Lab(name).arp(router)
    if as_json:
        return print_json(rows)
    owners = AddressSnapshot(LabConnection(name)).node_by_ip
    cells = (
        (r["address"], owners.get(r["address"]), r["mac"], r["interface"], r["state"], r["age"])
        for r in rows
    )
    print_table(["ADDRESS", "NODE", "MAC", "INTERFACE", "STATE", "AGE"], cells)


@click.command()
@_router
@json_option
@name_option
def counters(router: str, as_json: bool, name: str) -> None:
    """Show a router's frame counts, and its drops by reason."""
    report = Lab(name).counters(router)
    if as_json:
        return print_json(report)
    print_table(
        ["INTERFACE", "RECEIVED", "SENT"],
        ((i, n["received"], n["sent"]) for i, n in report["interfaces"].items()),
    )
    click.echo(f"\nForwarded {report['forwarded']}, dropped {sum(report['drops'].values())}.")
    if report["drops"]:
        click.echo()
        print_table(
            ["DROP", "COUNT", "WHY"],
            ((r, n, Drop[r.upper()].value) for r, n in report["drops"].items()),
        )
    if report["links"]:
        click.echo("\nIts cut or impaired links lost these, both ways together.\n")
        lost = ((i, r, n) for i, drops in report["links"].items() for r, n in drops.items())
        print_table(
            ["LINK", "DROP", "COUNT", "WHY"], ((*row, Drop[row[1].upper()].value) for row in lost)
        )


@click.command()
@_router
@click.option(
    "-f", "--follow", is_flag=True, help="Keep printing until Ctrl-C, or until the lab ends."
)
@json_option
@name_option
def logs(router: str, follow: bool, as_json: bool, name: str) -> None:
    """Show a router's output: route changes and their causes."""
    if as_json:
        if follow:
            raise click.UsageError("--json and --follow do not go together")
        return print_json(Lab(name).logs(router).splitlines())
    remote = LabConnection(name)
    node = remote.topology.node(router, NodeKind.ROUTER)
    decode = codecs.getincrementaldecoder("utf-8")("replace").decode
    offset = 0
    while True:
        try:
            data, offset = remote.supervisor.read_log(node.name, offset)
        except LabNotRunning:
            return None
        click.echo(escape_controls(strip_colours(decode(data))), nl=False)
        if not follow:
            return None
        time.sleep(0.1)
