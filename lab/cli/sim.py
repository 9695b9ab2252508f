"""lab sim."""

from typing import Any

import click

from lab.cli import completion
from lab.cli.common import (
    hosts_option,
    json_option,
    print_json,
    print_notes,
    print_routes,
    progress_bar,
    routing_option,
    script_arguments,
)
from lab.errors import LabError
from lab.sim.simulator import Simulator
from lab.text import count, printable
from lab.topology import computed_routes, impairment, programs, sources, summary
from lab.topology.model import Kind
from router import report


@click.command()
@click.argument("topology", shell_complete=completion.topologies)
@script_arguments
@click.option(
    "--down",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="Once settled, drop this link's carrier. Repeatable.",
)
@click.option(
    "--cut",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="After those, silently cut this link. Repeatable.",
)
@click.option("--loss", default="0", metavar="5%", help="Lose this share of frames on every link.")
@click.option(
    "--seed", default=0, show_default=True, help="Decides delays, start order and losses."
)
@click.option(
    "--table",
    "shown",
    multiple=True,
    metavar="ROUTER",
    help="Print only this router's table. Repeatable.",
)
@click.option("--no-tables", is_flag=True, help="Print no tables.")
@routing_option
@hosts_option
@json_option
def sim(
    topology: str,
    arguments: tuple[str, ...],
    down: tuple[tuple[str, str], ...],
    cut: tuple[tuple[str, str], ...],
    loss: str,
    seed: int,
    shown: tuple[str, ...],
    no_tables: bool,
    routing: str | None,
    hosts: bool | None,
    as_json: bool,
) -> None:
    """Run routing on a virtual clock; needs no Linux.

    Every router is the lab's own here, whatever program the topology names.
    """
    network = sources.load(topology, hosts, arguments)
    programs.run_everywhere(network, (), "/")
    programs.choose_routing(network, routing)
    computed_routes.add(network)
    if any(node.commands for node in network.nodes.values()):
        network.notes.append("the simulator runs no programs, so it leaves out `commands`")
    print_notes(network.notes)
    try:
        simulator = Simulator(network, seed, impairment.parse("loss", loss))
    except ValueError as error:
        raise LabError(str(error)) from None
    routers = [network.node(name, Kind.ROUTER) for name in shown] or network.routers
    faults = [
        (f"{a} - {b} {state}", state, network.links_between(a, b))
        for state, pairs in (("down", down), ("cut", cut))
        for a, b in pairs
    ]
    phases: list[dict[str, Any]] = []
    with progress_bar() as progress:
        for event, state, numbers in [("start", "", []), *faults]:
            progress(f"Simulating: {event}", 0, 0)
            before = simulator.frames_sent
            for number in numbers:
                simulator.set_link(network.links[number], state)
            seconds = simulator.settle()
            phases.append(
                {
                    "event": event,
                    "seconds": round(seconds, 6),
                    "frames": max(0, simulator.frames_when_settled - before),
                }
            )
    addresses = summary.addresses_by_mac(network)
    tables = {
        r.name: summary.readable_routes(report.routes(simulator.routers[r.name]), addresses)
        for r in routers
        if not no_tables
    }
    if as_json:
        return print_json({"seed": seed, "phases": phases, "tables": tables})
    owners = summary.owners(network)
    for name, rows in tables.items():
        click.echo(printable(name))
        print_routes(rows, owners)
        click.echo()
    for phase in phases:
        click.echo(
            f"{phase['event']}: settled in {phase['seconds']:.3f} s, "
            f"{count(phase['frames'], 'frame')} sent"
        )
