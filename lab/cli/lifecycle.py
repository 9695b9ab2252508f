"""lab up, down, status and doctor."""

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
    name_option,
    print_json,
    print_links,
    print_notes,
    print_table,
    progress_bar,
    rip_option,
    routing_option,
    script_arguments,
    via_option,
)
from lab.common.errors import LabError, NetworkError
from lab.common.text import escape_controls, format_count
from lab.net.channel import lab_socket
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.client import requirements, startup, supervisor_process
from lab.net.client.lab import Lab
from lab.net.client.waiting import ConvergenceTimeout
from lab.net.observe.status import lab_status
from lab.topology import sources
from lab.topology.model import MANUAL_PROGRAM


@click.command()
@click.argument("topology", shell_complete=completion.topologies)
@script_arguments
@click.option(
    "--router",
    metavar="CMD",
    help="Run `CMD RTABLE IFACE...` on the routers, or `kernel` for Linux's own forwarding.",
)
@via_option
@click.option(
    "--static-arp/--no-static-arp",
    default=True,
    help="With --via vns-java the router is given an ARP table, unless it is to do ARP itself.",
)
@routing_option
@rip_option
@hosts_option
@name_option
def up(
    topology: str,
    arguments: tuple[str, ...],
    router: str | None,
    via: str | None,
    static_arp: bool,
    routing: str | None,
    rip_options: tuple[str, ...],
    hosts: bool | None,
    name: str,
) -> None:
    """Start a network, and leave it running.

    TOPOLOGY is a built-in name, a Mininet script, a YAML, GraphML, GML or .topo file,
    zoo:NAME,
    or a shape such as ring:20, chain:5 or grid:4x4. The command returns once routing has settled.
    """
    began = time.monotonic()
    given = sources.load(topology, hosts, arguments)
    network = startup.prepare_topology(given, router, routing, via, static_arp, rip_options)
    print_notes(network.notes)
    unsettled = None
    with (
        progress_bar() as progress,
        startup.new_lab(network, lab_socket.validate_name(name), progress) as supervisor,
    ):
        try:
            notes = startup.wait_for_first_convergence(name, progress)
        except ConvergenceTimeout as error:
            if all(r.has_control_socket for r in network.routers if r.learns_routes):
                raise
            unsettled = error
        supervisor.detach()
    if unsettled:  # whoever wrote the router will want to see why
        raise NetworkError(f"{unsettled}; the lab stays up, so that you can look")
    print_notes(notes)
    size = (
        f"{format_count(len(network.routers), 'router')}, "
        f"{format_count(len(network.hosts), 'host')}"
    )
    click.echo(
        f"{escape_controls(network.name)} is up: {size}, settled in "
        f"{time.monotonic() - began:.1f} s."
    )
    for node in network.routers:
        if node.program == MANUAL_PROGRAM:
            click.echo(escape_controls(Lab(name).logs(node.name)), nl=False)
    if (
        ends := network.hosts
        if len(network.hosts) > 1
        else [r for r in network.routers if r.has_control_socket]
    ):
        option = "" if name == os.environ.get("LAB_NAME", "default") else f" --name {name}"
        click.echo(
            f"Try `lab ping {ends[0].hostname} {ends[-1].hostname}{option}`; "
            f"`lab down{option}` removes it."
        )


@click.command()
@name_option
def down(name: str) -> None:
    """Remove the lab and everything that runs in it."""
    if supervisor_process.shut_down_lab(name):
        click.echo(f"The lab {name!r} is down.")
    else:
        try:
            LabConnection(name)
        except LabNotRunning as error:
            click.echo(f"Nothing to remove: {error}.")


@click.command()
@json_option
@name_option
def status(as_json: bool, name: str) -> None:
    """Show the lab's routers and links, and name your other labs."""
    others = [other for other in lab_socket.list_labs(os.getuid()) if other != name]
    report: dict[str, Any]
    try:
        remote = LabConnection(name)
        report = (
            lab_status(remote)
            if remote.supervisor.topology()
            else {"name": name, "state": "starting"}
        )
        summary = f"The lab {name!r} is {report['state']}"
    except LabNotRunning as error:
        report, summary = {"name": name, "state": "down"}, str(error).replace("no", "No", 1)
    if as_json:
        return print_json({**report, "other_labs": others})
    if report["state"] != "up":
        return click.echo(f"{summary}.")
    click.echo(f"{summary}, running {escape_controls(report['topology'])}.\n")
    rows = [
        (
            node["name"],
            _program(node),
            node["ending"] or "running",
        )
        for node in report["nodes"]
        if node["kind"] == "router"
    ]
    print_table(["ROUTER", "PROGRAM", "STATE"], rows)
    click.echo()
    print_links(report["links"])
    if others:
        click.echo(f"\nYour other labs: {', '.join(others)}")


def _program(router: dict[str, Any]) -> str:
    routing = router["routing"]
    if not router["program"]:
        return "lab-router" + {"nrp": "", "rip": " --rip"}.get(routing, " --no-nrp")
    return str(router["program"]) + {"nrp": " (NRP)", "rip": " (RIP)"}.get(routing, "")


@click.command()
@json_option
def doctor(as_json: bool) -> None:
    """Say what this machine lacks, and how to fix it."""
    findings = requirements.check_tools()
    if not findings[0].problem:
        findings.append(requirements.check_namespaces())
    if not any(finding.problem for finding in findings):
        findings.append(_trial())
    findings += requirements.check_tools(requirements.CHECKER_TOOLS)
    if not any(finding.problem for finding in findings):
        findings += [_sandbox_trial(), _script_trial()]
    if as_json:
        print_json(
            [{"check": f.subject, "ok": not f.problem, "problem": f.problem} for f in findings]
        )
    else:
        for finding in findings:
            click.echo(
                f"FAIL  {finding.problem}" if finding.problem else f"ok    {finding.subject}"
            )
    if any(finding.problem for finding in findings):
        sys.exit(2)


def _trial() -> requirements.Requirement:
    subject = "a trial lab with a switch and a slow link carries a ping"
    try:
        with Lab.start("lan") as trial:
            trial.impair("r1", "h3", delay="1ms", rate="10mbit")
            problem = None if trial.ping("h1", "h3") else "a trial lab starts, but carries no ping"
    except LabError as error:
        problem = (
            f"{error}; if the kernel lacks a module, "
            "run `sudo modprobe -a veth bridge sch_ingress sch_tbf cls_bpf act_mirred`"
        )
    return requirements.Requirement(subject, problem)


def _sandbox_trial() -> requirements.Requirement:
    from lab.check.harness.backends.lab import LabBackend
    from lab.check.harness.sandbox import Sandbox

    subject = "the checker's sandbox starts, and a router in it can open raw sockets"
    with contextlib.closing(LabBackend()) as place:
        try:
            place.try_sandbox(Sandbox())
        except LabError as error:
            return requirements.Requirement(subject, str(error))
    return requirements.Requirement(subject)


def _script_trial() -> requirements.Requirement:
    from lab.mininet_import.sandbox import SEE_DOCTOR, unavailable_reason

    problem = (unavailable_reason() or "").replace(SEE_DOCTOR, requirements.bubblewrap_remedy())
    return requirements.Requirement("the sandbox for Mininet scripts starts", problem or None)
