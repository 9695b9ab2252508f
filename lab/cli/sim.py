"""This module has the command `lab sim`."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import click

from lab.cli import completion
from lab.cli.common import (
    hosts_option,
    json_option,
    print_json,
    print_notes,
    print_routes,
    print_table,
    progress_bar,
    rip_option,
    routing_option,
    script_arguments,
    switch_option,
)
from lab.common.errors import LabError, suggest
from lab.common.text import escape_controls, format_count
from lab.sim.history import RouteChange, RouteHistory
from lab.sim.plot import MAX_PLOT_ROUTERS, Plot
from lab.sim.simulator import Simulator
from lab.topology import computed_routes, impairment, programs, sources, summary, switches
from lab.topology.model import Link, Node, NodeKind, Topology
from router import report


class _SimulationEvent(NamedTuple):
    """A _SimulationEvent is the start of the network, or a failure that gives links a new state."""

    name: str
    state: str
    links: list[Link]


_START = _SimulationEvent("start", state="", links=[])


class _SimulationRun:
    """A _SimulationRun takes a simulator through the start of the network, and through failures.

    Each of these events begins a phase, which lasts until routing has converged.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.phases: list[dict[str, Any]] = []
        self.history: RouteHistory | None = None
        self.plotted_events: list[tuple[float, str]] = []
        """These are the time and the name of each event since the history began."""

    def run_phase(self, event: _SimulationEvent, plotted: bool) -> None:
        """Change the links that the event names, and run until routing has converged."""
        frames_before = self.simulator.frames_sent
        if plotted:
            if self.history is None:
                self.history = RouteHistory(self.simulator)
            self.plotted_events.append((self.simulator.now, event.name))
        for link in event.links:
            self.simulator.set_link(link, event.state)
        seconds = self.simulator.converge()
        frames = max(0, self.simulator.frames_at_convergence - frames_before)
        self.phases.append({"event": event.name, "seconds": round(seconds, 6), "frames": frames})


@click.command()
@click.argument("topology", shell_complete=completion.topologies)
@script_arguments
@click.option(
    "--down",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="When routing has settled, take down the link between A and B. Repeatable.",
)
@click.option(
    "--cut",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="After any --down, cut the link between A and B: it loses every frame, but keeps its "
    "carrier. Repeatable.",
)
@click.option("--loss", default="0", metavar="5%", help="Lose this share of frames on every link.")
@click.option(
    "--seed",
    default=0,
    show_default=True,
    help="The seed for the random delays, start times and losses. The same seed repeats a run.",
)
@click.option(
    "--table",
    "router_names",
    multiple=True,
    metavar="ROUTER",
    help="Print only this router's routing table. Repeatable.",
)
@click.option("--no-tables", is_flag=True, help="Print no routing tables.")
@click.option(
    "--plot",
    metavar="FILE.svg",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Plot each router's distance to one prefix over time. The plot starts at the first "
    "failure, if there is one.",
)
@click.option(
    "--prefix",
    metavar="PREFIX",
    help="The prefix for --plot. By default, it is the prefix whose routes change most often.",
)
@routing_option
@rip_option
@switch_option
@hosts_option
@json_option
def sim(
    topology: str,
    arguments: tuple[str, ...],
    down: tuple[tuple[str, str], ...],
    cut: tuple[tuple[str, str], ...],
    loss: str,
    seed: int,
    router_names: tuple[str, ...],
    no_tables: bool,
    plot: Path | None,
    prefix: str | None,
    routing: str | None,
    rip_options: tuple[str, ...],
    switch_options: tuple[str, ...],
    hosts: bool | None,
    as_json: bool,
) -> None:
    """Simulate routing on a virtual clock, on any operating system.

    The command prints the routing tables, and how long routing took to settle after the start and
    after each failure. TOPOLOGY is as for `lab up`. The simulator always runs the lab's own router,
    even if the topology names another program.
    """
    if prefix and not plot:
        raise click.UsageError("--prefix works only together with --plot")
    network = sources.load(topology, hosts, arguments)
    programs.set_program(network, (), "/")  # An empty command means the lab's own router.
    programs.choose_routing(network, routing, rip_options)
    switches.apply_options(network, None, "/", switch_options)
    if any(router.ipv6_addresses for router in network.routers):
        raise LabError("the simulator runs only the lab's own router, which has no IPv6")
    programs.require_addresses(network)
    computed_routes.add(network)
    if any(node.commands or node.startup_script or node.machine for node in network.nodes.values()):
        network.notes.append(
            "the simulator runs no programs, so it leaves out `commands`, `files` and daemons"
        )
    print_notes(network.notes)
    try:
        simulator = Simulator(network, seed, impairment.parse("loss", loss))
    except ValueError as error:
        raise LabError(str(error)) from None
    routers = network.routers
    if router_names:
        routers = [network.node(name, NodeKind.ROUTER) for name in router_names]
    failures = [
        *(_link_failure(network, a, b, "down") for a, b in down),
        *(_link_failure(network, a, b, "cut") for a, b in cut),
    ]

    run = _SimulationRun(simulator)
    with progress_bar() as progress:
        progress("Simulating: start", 0, 0)
        run.run_phase(_START, plotted=plot is not None and not failures)
        for failure in failures:
            progress(f"Simulating: {failure.name}", 0, 0)
            run.run_phase(failure, plotted=plot is not None)

    plot_summary = None
    if plot and run.history:
        plot_summary = _write_plot(plot, run.history, prefix, routers, run.plotted_events, network)
    tables = {} if no_tables else _routing_tables(simulator, routers)
    trees = {} if no_tables else _port_roles(simulator)
    if as_json:
        result = {"seed": seed, "phases": run.phases, "tables": tables, "plot": plot_summary}
        print_json(result | {"switches": trees} if trees else result)
        return
    _print_tables(tables, network)
    if trees:
        rows = ((name, *pair) for name, roles in trees.items() for pair in roles.items())
        print_table(["SWITCH", "PORT", "ROLE"], rows)
        click.echo()
    for phase in run.phases:
        click.echo(
            f"{phase['event']}: settled in {phase['seconds']:.3f} s, "
            f"{format_count(phase['frames'], 'frame')} sent"
        )
    if plot and plot_summary:
        _print_plot_summary(plot_summary, plot)


def _link_failure(network: Topology, a: str, b: str, state: str) -> _SimulationEvent:
    links = [network.links[number] for number in network.links_between(a, b)]
    return _SimulationEvent(f"{a} - {b} {state}", state, links)


def _routing_tables(simulator: Simulator, routers: list[Node]) -> dict[str, list[dict[str, Any]]]:
    addresses = summary.addresses_by_mac(simulator.topology)
    tables = {}
    for router in routers:
        routes = report.routes(simulator.routers[router.name])
        tables[router.name] = summary.readable_routes(routes, addresses)
    return tables


def _port_roles(simulator: Simulator) -> dict[str, dict[str, str]]:
    """Return each port's role in the spanning tree, by switch and port."""
    statuses = simulator.switches.tree_statuses().items()
    return {name: {p["name"]: p["role"] for p in status["ports"]} for name, status in statuses}


def _print_tables(tables: dict[str, list[dict[str, Any]]], network: Topology) -> None:
    node_by_ip = summary.nodes_by_address(network)
    for name, routes in tables.items():
        click.echo(escape_controls(name))
        print_routes(routes, node_by_ip)
        click.echo()


def _print_plot_summary(plot_summary: dict[str, Any], path: Path) -> None:
    loops = "no loop"
    if plot_summary["loops"]:
        loops = f"a loop for {plot_summary['loop_seconds']:.3f} s"
    click.echo(
        f"{plot_summary['prefix']}: distances up to {plot_summary['highest']}, and {loops}; "
        f"see {escape_controls(str(path))}"
    )


def _write_plot(
    path: Path,
    history: RouteHistory,
    prefix_text: str | None,
    routers: list[Node],
    events: list[tuple[float, str]],
    network: Topology,
) -> dict[str, Any]:
    """Write the plot as SVG, and return a summary of what it shows."""
    known = {str(prefix): prefix for prefix in history.changes}
    if not known:
        raise LabError("there is nothing to plot: no router has a route")
    if prefix_text and prefix_text not in known:
        raise LabError(f"no router has a route to {prefix_text!r}; {suggest(prefix_text, known)}")
    prefix = known[prefix_text] if prefix_text else history.most_changed_prefix()
    changes = history.changes[prefix]
    last_event_time, _ = events[-1]
    end = max(changes[-1].time, last_event_time)
    loops = list(history.loop_intervals(prefix, end))
    title = _plot_title(str(prefix), routers, network)
    names = _routers_to_plot(routers, changes)
    svg = Plot(changes, history.start_time, end).draw(title, names, events, loops)
    path.write_text(svg, "utf-8")
    return {
        "prefix": str(prefix),
        "highest": max(change.distance or 0 for change in changes),
        "loops": len(loops),
        "loop_seconds": round(sum(stop - start for start, stop in loops), 6),
    }


def _routers_to_plot(routers: list[Node], changes: list[RouteChange]) -> list[str]:
    """Return the routers' names. If they are too many, keep those whose routes changed most."""
    change_counts = Counter(change.router for change in changes)
    chosen = sorted(routers, key=lambda router: -change_counts[router.name])[:MAX_PLOT_ROUTERS]
    if len(routers) > MAX_PLOT_ROUTERS:
        note = (
            f"the plot shows only the {MAX_PLOT_ROUTERS} routers whose routes changed most often; "
            "choose others with --table"
        )
        print_notes([note])
    return [router.name for router in routers if router in chosen]


def _plot_title(prefix: str, routers: list[Node], network: Topology) -> str:
    protocols = {router.routing.name for router in routers if router.learns_routes}
    title = f"Distance to {prefix}"
    if protocols:
        title += f" under {' and '.join(sorted(protocols))}"
    if "RIP" in protocols and network.rip.split_horizon == "off":
        title += ", with no split horizon"
    return title
