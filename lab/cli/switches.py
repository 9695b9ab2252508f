"""This module has the command `lab macs`."""

import click

from lab.cli import completion
from lab.cli.common import json_option, name_option, print_json, print_table
from lab.common.text import escape_controls
from lab.net.client.lab import Lab
from lab.topology.summary import format_vlans


@click.command()
@click.argument("switch", shell_complete=completion.nodes)
@json_option
@name_option
def macs(switch: str, as_json: bool, name: str) -> None:
    """Show a switch's MAC table, and the roles of its ports."""
    report = Lab(name).macs(switch)
    if as_json:
        print_json(report)
        return
    if report["bridge"] is None:
        click.echo("This switch has no spanning tree.\n")
    elif report["root"] == report["bridge"]:
        click.echo(f"This switch is the root. Its id is {report['bridge']}.\n")
    else:
        root = escape_controls(report["root_node"] or "unknown")
        click.echo(
            f"This switch has the id {report['bridge']}. "
            f"The root is {root} ({report['root']}), at the cost {report['root_cost']}.\n"
        )
    ports = (
        (p["name"], p["to"], format_vlans(p["vlans"], p["trunk"]), p["role"], p["state"])
        for p in report["ports"]
    )
    print_table(["PORT", "TO", "VLAN", "ROLE", "STATE"], ports)
    click.echo()
    entries = ((e["vlan"], e["mac"], e["node"], e["port"], e["age"]) for e in report["macs"])
    print_table(["VLAN", "MAC", "NODE", "PORT", "AGE"], entries)
    if report["topology_change"]:
        click.echo(
            f"\nThe tree has just changed. For a few seconds, the switch forgets a MAC after "
            f"{report['ageing']:g} s."
        )
