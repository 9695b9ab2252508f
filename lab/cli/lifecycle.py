"""This module has the commands `lab up`, `lab down`, `lab status` and `lab doctor`."""

import contextlib
import os
import sys
import time
from typing import Any

import click

from lab.cli import completion
from lab.cli.common import (
    hosts_option,
    json_option,
    lengths_option,
    name_option,
    print_json,
    print_links,
    print_notes,
    print_table,
    progress_bar,
    routing_options,
    script_arguments,
    switch_option,
    via_option,
)
from lab.common.errors import LabError, NetworkError
from lab.common.text import as_sentence, escape_controls, format_count
from lab.net.channel import lab_socket
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.client import requirements, startup, supervisor_process
from lab.net.client.lab import Lab
from lab.net.client.waiting import ConvergenceTimeout, WaitResult
from lab.net.observe.status import lab_status
from lab.topology import geography, services, sources
from lab.topology.machine import Daemon
from lab.topology.model import MANUAL_PROGRAM, Software, Topology
from router import registry


@click.command()
@click.argument("topology", shell_complete=completion.topologies)
@script_arguments
@click.option(
    "--router",
    metavar="CMD",
    help="Run your own program on every router. It is started as `CMD RTABLE IFACE...`, where "
    "RTABLE is a route file. `kernel` uses Linux's own forwarding.",
)
@via_option
@click.option(
    "--static-arp/--no-static-arp",
    default=True,
    help="With --via vns-java, the router gets a static ARP table by default. Use "
    "--no-static-arp if your router does ARP itself.",
)
@click.option(
    "--daemon",
    type=click.Choice([daemon.value for daemon in Daemon], case_sensitive=False),
    help="Make every router a Linux router that runs this routing daemon. The lab writes its "
    "configuration, for OSPF or for --routing rip.",
)
@click.option(
    "--switch",
    metavar="CMD",
    help="Choose what runs on every switch. `ours` is the lab's own switch, and `kernel` is a "
    "Linux bridge. Your own program is started as `CMD CONFIG IFACE...`.",
)
@switch_option
@click.option(
    "--wait/--no-wait",
    default=True,
    help="With --no-wait, return when every router has started, without waiting for its routes.",
)
@routing_options
@lengths_option
@hosts_option
@name_option
def up(
    topology: str,
    arguments: tuple[str, ...],
    router: str | None,
    via: str | None,
    static_arp: bool,
    daemon: str | None,
    switch: str | None,
    switch_options: tuple[str, ...],
    wait: bool,
    routing: str | None,
    protocol_options: dict[str, tuple[str, ...]],
    delay_from_length: bool,
    hosts: bool | None,
    name: str,
) -> None:
    """Start a network, and leave it running.

    TOPOLOGY is the name of a built-in network (see `lab topologies`), or a shape such as ring:20,
    chain:5 or grid:4x4. It can also be zoo:NAME for a network of the Internet Topology Zoo, a
    Mininet script, a Kathará lab, a folder from `lab save`, or a YAML, GraphML, GML or .topo file.

    The command returns when routing has settled, which means that every router has its final
    routes.
    """
    start = time.monotonic()
    loaded = sources.load(topology, hosts, arguments)
    if delay_from_length:
        geography.add_delays(loaded)
    network = startup.prepare_topology(
        loaded, router, routing, via, static_arp, protocol_options, daemon, switch, switch_options
    )
    print_notes(network.notes)
    result = _start_lab(network, name, wait)
    print_notes(result.notes)
    outcome = "settled" if result.is_certain else "started"
    seconds = time.monotonic() - start
    click.echo(
        f"{escape_controls(network.name)} is up: {format_count(len(network.routers), 'router')}, "
        f"{format_count(len(network.hosts), 'host')}, {outcome} in {seconds:.1f} s."
    )
    for node in network.routers:
        if node.program == MANUAL_PROGRAM:  # Its log tells the user how to start this router.
            click.echo(escape_controls(Lab(name).logs(node.name)), nl=False)
    _print_next_steps(network, name)


def _start_lab(network: Topology, name: str, wait: bool) -> WaitResult:
    """Start a lab. With `wait`, also wait for routing to converge.

    If routing does not converge, raise an error. The lab then stays up only if an external program
    takes part in the routing, because the author of that program will want to see why it failed.
    """
    timeout_error = None
    result = WaitResult([], is_certain=False)
    earlier_note_count = len(network.notes)
    with (
        progress_bar() as progress,
        startup.new_lab(network, lab_socket.validate_name(name), progress) as supervisor,
    ):
        try:
            if wait:
                result = startup.wait_for_first_convergence(name, progress)
        except ConvergenceTimeout as error:
            if not _has_external_routing(network):
                raise  # An error that leaves the `with` block removes the lab.
            timeout_error = error
        supervisor.detach()  # The lab now stays up when this command exits.
    print_notes(network.notes[earlier_note_count:])
    if timeout_error:
        raise NetworkError(f"{timeout_error}; the lab stays up, so that you can look for the cause")
    return result


def _has_external_routing(network: Topology) -> bool:
    """Return whether code other than the lab's own may run a routing protocol."""
    return any(
        node.machine
        or node.routing.has_file
        or (node.learns_routes and node.software is not Software.BUILTIN)
        for node in network.nodes.values()
    )


def _print_next_steps(network: Topology, name: str) -> None:
    """Suggest a first command, such as a ping between two hosts."""
    if len(network.hosts) > 1:
        nodes = network.hosts
    else:
        nodes = [router for router in network.routers if router.has_control_socket]
    if scripted := [node for node in network.nodes.values() if node.startup_script]:
        command = f"shell {scripted[0].hostname}"  # The lab does not know which pings should work.
    elif nodes:
        command = f"ping {nodes[0].hostname} {nodes[-1].hostname}"
    else:
        return
    is_given = click.get_current_context().find_root().params.get("name")
    is_default = name == ("default" if is_given else os.environ.get("LAB_NAME", "default"))
    option = "" if is_default else f" --name {name}"
    click.echo(f"Try `lab {command}{option}`. To remove the lab, run `lab down{option}`.")


@click.command()
@name_option
def down(name: str) -> None:
    """Remove the lab and everything that runs in it."""
    supervisor_process.run_shutdown_scripts(name)
    if supervisor_process.shut_down_lab(name):
        click.echo(f"The lab {name!r} is down.")
    else:
        # The attempt to connect is made for its error, which says what other labs there are.
        try:
            LabConnection(name)
        except LabNotRunning as error:
            click.echo(f"There is nothing to remove: {error}.")


@click.command()
@json_option
@name_option
def status(as_json: bool, name: str) -> None:
    """Show the lab's routers and links, and list your other labs."""
    other_labs = [other for other in lab_socket.list_labs(os.getuid()) if other != name]
    report: dict[str, Any]
    try:
        connection = LabConnection(name)
        if connection.supervisor.topology():  # This is None until the network is built.
            report = lab_status(connection)
        else:
            report = {"name": name, "state": "starting"}
        summary = f"The lab {name!r} is {report['state']}"
    except LabNotRunning as error:
        report = {"name": name, "state": "down"}
        summary = str(error)
    if as_json:
        print_json({**report, "other_labs": other_labs})
        return
    if report["state"] != "up":
        click.echo(as_sentence(summary))
        return
    click.echo(f"{summary}, running {escape_controls(report['topology'])}.\n")
    # A router's "ending" says how its process exited. It is None while the process runs.
    rows = [
        (node["name"], _describe_program(node), node["ending"] or "running")
        for node in report["nodes"]
        if node["kind"] == "router"
    ]
    switch_rows = [
        (node["name"], node["program"], node.get("ending") or "running", _describe_tree(node))
        for node in report["nodes"]
        if node["kind"] == "switch" and "program" in node
    ]
    if rows or not switch_rows:
        print_table(["ROUTER", "PROGRAM", "STATE"], rows)
    if rows and switch_rows:
        click.echo()
    if switch_rows:
        print_table(["SWITCH", "PROGRAM", "STATE", "TREE"], switch_rows)
    for node in report["nodes"]:
        for daemon, message in node.get("stopped_daemons", {}).items():
            last_words = f"Its last message was: {message}" if message else "It logged nothing."
            click.echo(escape_controls(f"In {node['name']}, {daemon} has stopped. {last_words}"))
    click.echo()
    print_links(report["links"])
    if other_labs:
        click.echo(f"\nYour other labs: {', '.join(other_labs)}")


def _describe_tree(switch: dict[str, Any]) -> str | None:
    if switch.get("is_root"):
        return "is the root"
    return f"blocks {', '.join(switch['blocked'])}" if switch.get("blocked") else None


def _describe_program(router: dict[str, Any]) -> str:
    """Return the program that a router runs, with its routing protocol."""
    program, routing = router["daemon"] or router["program"], router["routing"]
    if program:
        return str(program) if routing in ("static", "none") else f"{program} ({routing.upper()})"
    if routing == registry.DEFAULT.name:
        return "lab-router"
    if routing in ("static", "none"):
        return f"lab-router --no-{registry.DEFAULT.name}"
    return f"lab-router --{routing}" if routing in registry.PROTOCOLS else f"lab-router ({routing})"


@click.command()
@json_option
def doctor(as_json: bool) -> None:
    """Test whether this machine can run labs, and say what to fix."""
    # Each trial runs only if the requirements before it are met.
    results = requirements.check_tools()
    if _all_met(results):
        results.append(requirements.check_namespaces())
    if _all_met(results):
        results.append(_try_lab())
    results += requirements.check_tools(requirements.CHECKER_TOOLS)
    if _all_met(results):
        results += [_try_checker_sandbox(), _try_script_sandbox()]
    if as_json:
        print_json(
            [{"check": r.subject, "ok": not r.problem, "problem": r.problem} for r in results]
        )
    else:
        for result in results:
            click.echo(f"FAIL  {result.problem}" if result.problem else f"ok    {result.subject}")
        if missing := sorted({s.package for s in services.SERVICES if not s.is_installed}):
            click.echo(
                f"note  nodes cannot run {', '.join(missing)}; "
                "if a lab needs them, `scripts/setup daemons` installs them"
            )
    if not _all_met(results):
        sys.exit(2)


def _all_met(results: list[requirements.Requirement]) -> bool:
    return not any(result.problem for result in results)


def _try_lab() -> requirements.Requirement:
    subject = "a ping works in a test lab with a switch and a slow link"
    try:
        with Lab.start("lan") as lab:
            lab.impair("r1", "h3", delay="1ms", rate="10mbit")
            problem = None if lab.ping("h1", "h3") else "a test lab starts, but a ping in it fails"
    except LabError as error:
        problem = (
            f"{error}; if a kernel module is missing, "
            "run `sudo modprobe -a veth bridge sch_ingress sch_tbf cls_bpf act_mirred`"
        )
    return requirements.Requirement(subject, problem)


def _try_checker_sandbox() -> requirements.Requirement:
    from lab.check.harness.backends.lab import LabBackend
    from lab.check.harness.sandbox import Sandbox

    subject = "the checker's sandbox starts, and a router in it can open raw sockets"
    with contextlib.closing(LabBackend()) as backend:
        try:
            backend.try_sandbox(Sandbox())
        except LabError as error:
            return requirements.Requirement(subject, str(error))
    return requirements.Requirement(subject)


def _try_script_sandbox() -> requirements.Requirement:
    from lab.mininet_import.sandbox import unavailable_reason

    # By default, the message tells the user to run `lab doctor`. The user is running it now, so
    # the message must say how to make bubblewrap, the sandbox's program, work.
    problem = unavailable_reason(requirements.bubblewrap_remedy())
    return requirements.Requirement("the sandbox for Mininet scripts starts", problem)
