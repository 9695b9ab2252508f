"""This module has the commands `lab routes`, `lab arp`, `lab counters` and `lab logs`."""

import codecs
import time

import click

from lab.cli import completion
from lab.cli.common import json_option, name_option, print_json, print_routes, print_table
from lab.common.text import escape_controls, strip_colours
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.client.lab import Lab
from lab.net.observe.addresses import AddressSnapshot
from router.drops import Drop

_LOG_POLL_SECONDS = 0.1

_node_argument = click.argument("router", metavar="NODE", shell_complete=completion.nodes)


@click.command()
@_node_argument
@json_option
@name_option
def routes(router: str, as_json: bool, name: str) -> None:
    """Show the routing table of a router or a host."""
    table = Lab(name).routes(router)
    if as_json:
        print_json(table)
    else:
        print_routes(table, AddressSnapshot(LabConnection(name)).node_by_ip)


@click.command()
@_node_argument
@json_option
@name_option
def arp(router: str, as_json: bool, name: str) -> None:
    """Show the ARP cache of a router or a host."""
    entries = Lab(name).arp(router)
    if as_json:
        print_json(entries)
        return
    node_by_ip = AddressSnapshot(LabConnection(name)).node_by_ip
    rows = (
        (
            entry["address"],
            node_by_ip.get(entry["address"]),
            entry["mac"],
            entry["interface"],
            entry["state"],
            entry["age"],
        )
        for entry in entries
    )
    print_table(["ADDRESS", "NODE", "MAC", "INTERFACE", "STATE", "AGE"], rows)


@click.command()
@click.argument("router", shell_complete=completion.routers)
@json_option
@name_option
def counters(router: str, as_json: bool, name: str) -> None:
    """Show how many frames a router received, sent and dropped."""
    report = Lab(name).counters(router)
    if as_json:
        print_json(report)
        return
    interface_rows = (
        (interface, counts["received"], counts["sent"])
        for interface, counts in report["interfaces"].items()
    )
    print_table(["INTERFACE", "RECEIVED", "SENT"], interface_rows)
    click.echo(f"\nForwarded {report['forwarded']}, dropped {sum(report['drops'].values())}.")
    if report["drops"]:
        click.echo()
        print_table(["DROP", "COUNT", "WHY"], _drop_rows(report["drops"]))
    if report["links"]:
        click.echo(
            "\nThe router's cut or impaired links lost these frames, counting both directions.\n"
        )
        link_rows = (
            (link, *row) for link, drops in report["links"].items() for row in _drop_rows(drops)
        )
        print_table(["LINK", "DROP", "COUNT", "WHY"], link_rows)


def _drop_rows(drops: dict[str, int]) -> list[tuple[str, int, str]]:
    """Return each reason for a drop, with its count and its explanation."""
    return [(reason, count, Drop[reason.upper()].value) for reason, count in drops.items()]


@click.command()
@_node_argument
@click.option(
    "-f",
    "--follow",
    is_flag=True,
    help="Keep printing new output until you press Ctrl-C, or until the lab is removed.",
)
@json_option
@name_option
def logs(router: str, follow: bool, as_json: bool, name: str) -> None:
    """Show what a router has printed.

    The lab's own router prints each route change, with its cause. For a node that has its own
    files, this shows the output of its start-up files, and what its daemons send to syslog.
    """
    if as_json:
        if follow:
            raise click.UsageError("you cannot use --json together with --follow")
        print_json(Lab(name).logs(router).splitlines())
        return
    connection = LabConnection(name)
    node = connection.topology.node(router)
    # One read may end in the middle of a UTF-8 character, so the decoder must keep its state.
    decode = codecs.getincrementaldecoder("utf-8")("replace").decode
    offset = 0
    while True:
        try:
            data, offset = connection.supervisor.read_log(node.name, offset)
        except LabNotRunning:
            return
        click.echo(escape_controls(strip_colours(decode(data))), nl=False)
        if not follow:
            return
        time.sleep(_LOG_POLL_SECONDS)
