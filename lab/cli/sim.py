"""This module has the command `lab sim`."""

import contextlib
import copy
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from random import Random
from statistics import median
from typing import Any

import click

from lab.cli import completion
from lab.cli.common import (
    hosts_option,
    json_option,
    lengths_option,
    print_json,
    print_notes,
    print_routes,
    print_table,
    progress_bar,
    routing_options,
    script_arguments,
    switch_option,
)
from lab.common.errors import LabError, suggest
from lab.common.text import escape_controls, format_count
from lab.protocols import support_for
from lab.sim import comparison
from lab.sim.history import RouteChange, RouteHistory
from lab.sim.plot import MAX_PLOT_ROUTERS, Plot
from lab.sim.run import START, SimulationEvent, SimulationRun, link_event, random_failures
from lab.sim.simulator import Simulator
from lab.topology import (
    computed_routes,
    geography,
    impairment,
    programs,
    sources,
    summary,
    switches,
)
from lab.topology.model import Node, NodeKind, Topology
from lab.topology.routing import RoutingMode
from router import report

_MAX_RANDOM_FAILURES = 1000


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
@click.option(
    "--random-down",
    type=click.IntRange(0, _MAX_RANDOM_FAILURES),
    default=0,
    metavar="N",
    help="First take down N random links between routers, one at a time, and repair each again.",
)
@click.option(
    "--random-cut",
    type=click.IntRange(0, _MAX_RANDOM_FAILURES),
    default=0,
    metavar="N",
    help="The same as --random-down, but cut the links.",
)
@click.option(
    "--compare",
    metavar="nrp,rip,ospf",
    help="Run each of these protocols on the same failures. Print the time to heal, the frames "
    "sent and the time in loops. A protocol can be your own FILE.py.",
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
    "failure, if there is one. With --compare, plot the comparison.",
)
@click.option(
    "--prefix",
    metavar="PREFIX",
    help="The prefix for --plot. By default, it is the prefix whose routes change most often.",
)
@routing_options
@lengths_option
@switch_option
@hosts_option
@json_option
def sim(
    topology: str,
    arguments: tuple[str, ...],
    down: tuple[tuple[str, str], ...],
    cut: tuple[tuple[str, str], ...],
    random_down: int,
    random_cut: int,
    compare: str | None,
    loss: str,
    seed: int,
    router_names: tuple[str, ...],
    no_tables: bool,
    plot: Path | None,
    prefix: str | None,
    routing: str | None,
    protocol_options: dict[str, tuple[str, ...]],
    delay_from_length: bool,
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
    if compare is not None and (routing or prefix or router_names):
        raise click.UsageError("--compare does not work with --routing, --prefix or --table")
    try:
        lost_share = impairment.parse("loss", loss)
    except ValueError as error:
        raise LabError(str(error)) from None
    network = _load(topology, hosts, arguments, switch_options, delay_from_length)
    random = Random(seed)
    events = [
        START,
        *random_failures(network, random_down, "down", random),
        *random_failures(network, random_cut, "cut", random),
        *(link_event(network, a, b, "down") for a, b in down),
        *(link_event(network, a, b, "cut") for a, b in cut),
    ]
    if compare is not None:
        runs = {
            name: _run(each, events, seed, lost_share, rests=True, first_recorded=0).phases
            for name, each in _with_each_routing(network, compare, protocol_options).items()
        }
        _report_comparison(network, events, runs, seed, plot, as_json)
        return

    _choose_routing(network, routing, protocol_options)
    print_notes(network.notes)
    routers = network.routers
    if router_names:
        routers = [network.node(name, NodeKind.ROUTER) for name in router_names]
    first_recorded = min(1, len(events) - 1) if plot else len(events)
    run = _run(network, events, seed, lost_share, bool(random_down or random_cut), first_recorded)
    simulator = run.simulator

    plot_summary = None
    if plot and run.history:
        plot_summary = _write_plot(plot, run.history, prefix, routers, run.recorded_events, network)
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
        if "broken" in phase:
            click.echo(f"  but {_describe_broken(phase['broken'])}")
    if plot and plot_summary:
        _print_plot_summary(plot_summary, plot)


def _describe_broken(broken: Mapping[str, Any]) -> str:
    text = f"{broken['router']} cannot reach {broken['prefix']}"
    return escape_controls(f"{text} ({format_count(broken['routes'], 'broken route')} in all)")


def _load(
    source: str,
    hosts: bool | None,
    arguments: Sequence[str],
    switch_options: Sequence[str],
    delay_from_length: bool,
) -> Topology:
    """Load a topology, and give every router the lab's own router."""
    network = sources.load(source, hosts, arguments)
    programs.set_program(network, (), "/")  # An empty command means the lab's own router.
    switches.apply_options(network, None, "/", switch_options)
    if delay_from_length:
        geography.add_delays(network)
    if any(router.ipv6_addresses for router in network.routers):
        raise LabError("the simulator runs only the lab's own router, which has no IPv6")
    programs.require_addresses(network)
    if any(node.commands or node.startup_script or node.machine for node in network.nodes.values()):
        network.notes.append(
            "the simulator runs no programs, so it leaves out `commands`, `files` and daemons"
        )
    return network


def _choose_routing(
    network: Topology, routing: str | None, options: Mapping[str, Sequence[str]]
) -> None:
    programs.choose_routing(network, routing, options)
    computed_routes.add(network)


def _run(
    network: Topology,
    events: list[SimulationEvent],
    seed: int,
    loss: float,
    rests: bool,
    first_recorded: int,
) -> SimulationRun:
    """Simulate the events. Record the route changes from the event with this index on."""
    run = SimulationRun(Simulator(network, seed, loss), Random(seed) if rests else None)
    titles = " and ".join(protocol.title for protocol in network.protocols) or "routing"
    # What a user's protocol prints must not mix with the result.
    with progress_bar() as progress, contextlib.redirect_stdout(sys.stderr):
        for number, event in enumerate(events):
            progress(escape_controls(f"Simulating {titles}: {event.name}"), 0, 0)
            run.run_phase(event, recorded=number >= first_recorded)
    return run


def _with_each_routing(
    network: Topology, names: str, options: Mapping[str, Sequence[str]]
) -> dict[str, Topology]:
    """Return a copy of the network for each of the routing modes that --compare names."""
    try:
        modes = {name: RoutingMode.parse(name) for name in map(str.strip, names.split(","))}
    except ValueError as error:
        raise LabError(f"--compare: {error}") from None
    if len(modes) > comparison.MAX_PROTOCOLS:
        raise LabError(f"--compare takes at most {comparison.MAX_PROTOCOLS} protocols")
    for protocol, texts in options.items():
        if texts and not any(protocol in mode.words for mode in modes.values()):
            raise LabError(f"--{protocol}-option needs {protocol} in --compare")
    networks = {name: copy.deepcopy(network) for name in modes}
    for name, mode in modes.items():
        used = {protocol: texts for protocol, texts in options.items() if protocol in mode.words}
        _choose_routing(networks[name], name, used)
    notes = [each.notes for each in networks.values()]
    print_notes(note for note in notes[0] if all(note in others for others in notes))
    return networks


def _report_comparison(
    network: Topology,
    events: list[SimulationEvent],
    runs: Mapping[str, comparison.Phases],
    seed: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    results = comparison.measurements(events, runs)
    if plot:
        plot.write_text(comparison.draw(f"Routing protocols in {network.name}", results), "utf-8")
    if as_json:
        print_json({"seed": seed, "protocols": runs})
        return
    rows = (
        (
            kind,
            len(values["seconds"][name]),
            name,
            *(comparison.format_value(m, median(values[m][name])) for m in comparison.MEASURES),
        )
        for kind, values in results.items()
        for name in runs
    )
    print_table(["EVENT", "COUNT", "PROTOCOL", "SECONDS", "FRAMES", "SECONDS IN LOOPS"], rows)
    if len(events) > len(results):
        click.echo("\nEach figure is the median of its events. --json shows every event.")
    for name, phases in runs.items():
        if failed := [phase for phase in phases if "broken" in phase]:
            click.echo(
                escape_controls(
                    f"{name} did not heal after {len(failed)} of {len(phases)} events. "
                )
                + escape_controls(f"After {failed[0]['event']}, ")
                + f"{_describe_broken(failed[0]['broken'])}."
            )
    if plot:
        click.echo(f"\nThe plot is in {escape_controls(str(plot))}.")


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
    loops = history.loops.intervals(prefix, end)
    title = _plot_title(str(prefix), network)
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


def _plot_title(prefix: str, network: Topology) -> str:
    title = f"Distance to {prefix}"
    if protocols := network.protocols:
        title += f" under {' and '.join(sorted(protocol.title for protocol in protocols))}"
    remarks = (support_for(protocol).remark(network) for protocol in protocols)
    return ", ".join([title, *filter(None, remarks)])
