"""lab sim."""

from collections import Counter
from pathlib import Path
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
    rip_option,
    routing_option,
    script_arguments,
)
from lab.common.errors import LabError, suggest
from lab.common.text import escape_controls, format_count
from lab.sim.history import RouteHistory
from lab.sim.plot import MAX_PLOT_ROUTERS, Plot
from lab.sim.simulator import Simulator
from lab.topology import computed_routes, impairment, programs, sources, summary
from lab.topology.model import Node, NodeKind, Topology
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
@click.option(
    "--plot",
    metavar="FILE.svg",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw each router's distance to one prefix over time, from the first failure on.",
)
@click.option(
    "--prefix", metavar="PREFIX", help="For --plot. By default, the one whose routes change most."
)
@routing_option
@rip_option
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
    plot: Path | None,
    prefix: str | None,
    routing: str | None,
    rip_options: tuple[str, ...],
    hosts: bool | None,
    as_json: bool,
) -> None:
    """Run routing on a virtual clock; needs no Linux.

    Every router is the lab's own here, whatever program the topology names.
    """
    if prefix and not plot:
        raise click.UsageError("--prefix goes with --plot")
    network = sources.load(topology, hosts, arguments)
    programs.set_program(network, (), "/")
    programs.choose_routing(network, routing, rip_options)
    computed_routes.add(network)
    if any(node.commands for node in network.nodes.values()):
        network.notes.append("the simulator runs no programs, so it leaves out `commands`")
    print_notes(network.notes)
    try:
        simulator = Simulator(network, seed, impairment.parse("loss", loss))
    except ValueError as error:
        raise LabError(str(error)) from None
    routers = [network.node(name, NodeKind.ROUTER) for name in shown] or network.routers
    faults = [
        (f"{a} - {b} {state}", state, network.links_between(a, b))
        for state, pairs in (("down", down), ("cut", cut))
        for a, b in pairs
    ]
    phases: list[dict[str, Any]] = []
    history, events = None, []
    with progress_bar() as progress:
        for event, state, numbers in [("start", "", []), *faults]:
            progress(f"Simulating: {event}", 0, 0)
            before = simulator.frames_sent
            if plot and (numbers or not faults):
                history = history or RouteHistory(simulator)
                events.append((simulator.now, event))
            for number in numbers:
                simulator.set_link(network.links[number], state)
            seconds = simulator.converge()
            phases.append(
                {
                    "event": event,
                    "seconds": round(seconds, 6),
                    "frames": max(0, simulator.frames_at_convergence - before),
                }
            )
    plotted = _plot(plot, history, prefix, routers, events, network) if plot and history else None
    addresses = summary.addresses_by_mac(network)
    tables = {
        r.name: summary.readable_routes(report.routes(simulator.routers[r.name]), addresses)
        for r in routers
        if not no_tables
    }
    if as_json:
        return print_json({"seed": seed, "phases": phases, "tables": tables, "plot": plotted})
    owners = summary.nodes_by_address(network)
    for name, rows in tables.items():
        click.echo(escape_controls(name))
        print_routes(rows, owners)
        click.echo()
    for phase in phases:
        click.echo(
            f"{phase['event']}: settled in {phase['seconds']:.3f} s, "
            f"{format_count(phase['frames'], 'frame')} sent"
        )
    if plotted:
        looped = f"a loop for {plotted['loop_seconds']:.3f} s" if plotted["loops"] else "no loop"
        click.echo(
            f"{plotted['prefix']}: distances up to {plotted['highest']}, and {looped}; "
            f"see {escape_controls(str(plot))}"
        )


def _plot(
    path: Path,
    history: RouteHistory,
    wanted: str | None,
    routers: list[Node],
    events: list[tuple[float, str]],
    network: Topology,
) -> dict[str, Any]:
    """Write it, and return what it shows."""
    known = {str(prefix): prefix for prefix in history.changes}
    if not known:
        raise LabError("there is nothing to plot: no router has a route")
    if wanted and wanted not in known:
        raise LabError(f"no router has a route to {wanted!r}; {suggest(wanted, known)}")
    prefix = known[wanted] if wanted else history.most_changed_prefix()
    changes = history.changes[prefix]
    end = max(changes[-1].time, events[-1][0])
    loops = list(history.loop_intervals(prefix, end))
    activity = Counter(change.router for change in changes)
    shown = sorted(routers, key=lambda router: -activity[router.name])[:MAX_PLOT_ROUTERS]
    if len(routers) > MAX_PLOT_ROUTERS:
        print_notes([f"the plot has the {MAX_PLOT_ROUTERS} busiest routers; --table picks others"])
    protocols = " and ".join(sorted({r.routing.name for r in routers if r.learns_routes}))
    title = f"Distance to {prefix}{f' under {protocols}' * bool(protocols)}"
    title += ", with no split horizon" * ("RIP" in protocols and network.rip.split_horizon == "off")
    names = [router.name for router in routers if router in shown]
    path.write_text(
        Plot(changes, history.start_time, end).draw(title, names, events, loops), "utf-8"
    )
    return {
        "prefix": str(prefix),
        "highest": max(change.distance or 0 for change in changes),
        "loops": len(loops),
        "loop_seconds": round(sum(stop - start for start, stop in loops), 6),
    }
