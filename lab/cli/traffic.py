"""lab exec, shell, ping, traceroute and pingall."""

import os
import signal
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from typing import NoReturn

import click

from lab.cli import completion
from lab.cli.common import json_option, name_option, print_json, progress_bar
from lab.common import processes
from lab.net.channel import command_lines
from lab.net.channel.remote import LabConnection
from lab.net.client.lab import Lab
from lab.net.observe import addresses, echo
from lab.topology.model import Node

_PASS_OPTIONS_ON = {"ignore_unknown_options": True}
_MAX_HOPS = 64


def _become(
    remote: LabConnection, node: Node | None, command: Sequence[str], **variables: str
) -> NoReturn:
    """Replace this process, so the terminal, signals and exit status are the command's own."""
    line = remote.wrap_command(node, command, command_lines.is_foreground_job())
    # What waits outside the lab must survive Ctrl-C, which is the command's to act on.
    for number in (signal.SIGINT, signal.SIGQUIT) if os.isatty(0) else ():
        signal.signal(number, signal.SIG_IGN)
    os.execvpe(line[0], line, {**processes.environment(), "LAB_NAME": remote.name, **variables})


@click.command("exec", context_settings=_PASS_OPTIONS_ON)
@click.argument("node", shell_complete=completion.nodes)
@click.argument("command", nargs=-1, required=True, type=click.UNPROCESSED)
@name_option
def exec_(node: str, command: tuple[str, ...], name: str) -> None:
    """Run a program in a node: lab exec h1 -- ping -c 1 h2."""
    remote = LabConnection(name)
    _become(remote, remote.topology.node(node), command)


@click.command()
@click.argument("node", required=False, shell_complete=completion.nodes)
@name_option
def shell(node: str | None, name: str) -> None:
    """Open a shell in a node; with no node, Mininet's prompt."""
    remote = LabConnection(name)
    if node is None:
        _become(remote, None, processes.python_command("lab.net.for_mininet.prompt", name))
    found = remote.topology.node(node)
    _become(remote, found, ["bash", "--norc"], PS1=f"{found.hostname}:\\w# ")


@click.command(context_settings=_PASS_OPTIONS_ON)
@click.argument("source", shell_complete=completion.nodes)
@click.argument("target", shell_complete=completion.nodes)
@click.option(
    "-c", "--count", type=click.IntRange(1), default=3, show_default=True, help="Requests to send."
)
@click.argument("options", metavar="[PING_OPTIONS]", nargs=-1, type=click.UNPROCESSED)
@name_option
def ping(source: str, target: str, count: int, options: tuple[str, ...], name: str) -> None:
    """Run the real ping from one node to another, or to an address.

    Further options go to ping. Without any, one of the lab's routers sends the requests
    itself.
    """
    remote = LabConnection(name)
    node, address = remote.topology.node(source), addresses.resolve(remote, target)
    if not node.has_control_socket or options:
        node.require_can_send("ping")
        _become(remote, node, ["ping", "-c", str(count), "-i", "0.2", "-W", "4", *options, address])
    answered = False
    for _ in range(count):
        seconds = echo.echo_from_router(remote, node, address, 4)
        answered |= seconds is not None
        click.echo(
            f"no reply from {address}"
            if seconds is None
            else f"reply from {address}: time={seconds * 1000:.2f} ms"
        )
    sys.exit(0 if answered else 1)


@click.command(context_settings=_PASS_OPTIONS_ON)
@click.argument("source", shell_complete=completion.nodes)
@click.argument("target", shell_complete=completion.nodes)
@click.argument("options", metavar="[TRACEROUTE_OPTIONS]", nargs=-1, type=click.UNPROCESSED)
@name_option
def traceroute(source: str, target: str, options: tuple[str, ...], name: str) -> None:
    """Run the real traceroute. Further options go to it."""
    remote = LabConnection(name)
    node = remote.topology.node(source)
    node.require_can_send("traceroute")
    hops = min(_MAX_HOPS, max(8, len(remote.topology.routers) + 2))
    _become(
        remote, node, ["traceroute", "-m", str(hops), *options, addresses.resolve(remote, target)]
    )


@click.command()
@json_option
@name_option
def pingall(as_json: bool, name: str) -> None:
    """Ping from every host to every other; exit 1 if any fails.

    In a lab with no hosts, the routers ping each other.
    """
    lab, topology = Lab(name), LabConnection(name).topology
    nodes = [node.name for node in topology.hosts or topology.routers]
    pairs = list(permutations(nodes, 2))
    results = []
    with progress_bar() as progress, ThreadPoolExecutor(10) as pool:
        for (a, b), ok in zip(
            pairs, pool.map(lambda pair: lab.ping(pair[0], pair[1], 4), pairs), strict=True
        ):
            results.append({"from": a, "to": b, "ok": ok})
            progress("Pinging", len(results), len(pairs))
    failed = [result for result in results if not result["ok"]]
    if as_json:
        print_json(results)
    else:
        for result in failed:
            click.echo(f"{result['from']} -> {result['to']}: no reply")
        click.echo(f"{len(pairs) - len(failed)} of {len(pairs)} pings were answered.")
    sys.exit(1 if failed else 0)
