"""This module has the commands that run a program in a node, or send traffic from it.

They are `lab exec`, `lab shell`, `lab ping`, `lab traceroute` and `lab pingall`.
"""

import os
import signal
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from typing import NoReturn

import click

from lab.cli import completion
from lab.cli.common import (
    ipv6_option,
    json_option,
    name_option,
    print_json,
    print_notes,
    progress_bar,
)
from lab.common import processes
from lab.common.text import join_unique
from lab.net.channel import command_lines
from lab.net.channel.remote import LabConnection
from lab.net.client.lab import Lab
from lab.net.observe import addresses, echo
from lab.topology.model import Node

_PASS_ON_OPTIONS = {"ignore_unknown_options": True}
_MIN_HOPS = 8
_MAX_HOPS = 64
_PING_INTERVAL = 0.2
_PING_TIMEOUT = 4
_PARALLEL_PINGS = 10


def _exec_in_node(
    connection: LabConnection, node: Node | None, command: Sequence[str], **variables: str
) -> NoReturn:
    """Replace this process with a command that runs in a node.

    The command then has this process's terminal, signals and exit status.
    """
    line = connection.wrap_command(node, command, command_lines.is_foreground_job())
    if os.isatty(0):
        # Ctrl-C is meant for the command. The process that waits for it outside the lab must not
        # be killed.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGQUIT, signal.SIG_IGN)
    os.execvpe(line[0], line, {**processes.environment(), "LAB_NAME": connection.name, **variables})


@click.command("exec", context_settings=_PASS_ON_OPTIONS)
@click.argument("node", shell_complete=completion.nodes)
@click.argument("command", nargs=-1, required=True, type=click.UNPROCESSED)
@name_option
def exec_(node: str, command: tuple[str, ...], name: str) -> None:
    """Run a program in a node.

    Put `--` before the program, as in `lab exec h1 -- ping -c 1 h2`.
    """
    connection = LabConnection(name)
    _exec_in_node(connection, connection.topology.node(node), command)


@click.command()
@click.argument("node", required=False, shell_complete=completion.nodes)
@name_option
def shell(node: str | None, name: str) -> None:
    """Open a shell in a node, or open Mininet's prompt.

    Without NODE, the command opens Mininet's prompt for the whole lab.
    """
    connection = LabConnection(name)
    if node is None:
        _exec_in_node(
            connection, None, processes.python_command("lab.net.for_mininet.prompt", name)
        )
    found = connection.topology.node(node)
    _exec_in_node(connection, found, ["bash", "--norc"], PS1=f"{found.hostname}:\\w# ")


@click.command(context_settings=_PASS_ON_OPTIONS)
@click.argument("source", shell_complete=completion.nodes)
@click.argument("target", shell_complete=completion.nodes)
@click.option(
    "-c",
    "--count",
    type=click.IntRange(1),
    default=3,
    show_default=True,
    help="How many echo requests to send.",
)
@click.argument("options", metavar="[PING_OPTIONS]", nargs=-1, type=click.UNPROCESSED)
@ipv6_option
@name_option
def ping(
    source: str, target: str, count: int, ipv6: bool, options: tuple[str, ...], name: str
) -> None:
    """Ping a node or an IP address from a node.

    The command runs Linux's ping in SOURCE, and passes any further options to it. If SOURCE runs
    the lab's own router and there are no further options, the router sends the requests itself.
    """
    connection = LabConnection(name)
    node = connection.topology.node(source)
    address = addresses.resolve(connection, target, node, ipv6)
    if not node.has_control_socket or options:
        node.require_can_send("ping")
        defaults = ["-c", str(count), "-i", str(_PING_INTERVAL), "-W", str(_PING_TIMEOUT)]
        _exec_in_node(connection, node, ["ping", *defaults, *options, address])
    answered = False
    for _ in range(count):
        seconds = echo.echo_from_router(connection, node, address, _PING_TIMEOUT)
        if seconds is None:
            click.echo(f"no reply from {address}")
        else:
            answered = True
            click.echo(f"reply from {address}: time={seconds * 1000:.2f} ms")
    sys.exit(0 if answered else 1)


@click.command(context_settings=_PASS_ON_OPTIONS)
@click.argument("source", shell_complete=completion.nodes)
@click.argument("target", shell_complete=completion.nodes)
@click.argument("options", metavar="[TRACEROUTE_OPTIONS]", nargs=-1, type=click.UNPROCESSED)
@ipv6_option
@name_option
def traceroute(source: str, target: str, ipv6: bool, options: tuple[str, ...], name: str) -> None:
    """List the routers on the path to a node or an IP address.

    The command runs Linux's traceroute in SOURCE, and passes any further options to it.
    """
    connection = LabConnection(name)
    node = connection.topology.node(source)
    node.require_can_send("traceroute")
    max_hops = min(_MAX_HOPS, max(_MIN_HOPS, len(connection.topology.routers) + 2))
    address = addresses.resolve(connection, target, node, ipv6)
    _exec_in_node(connection, node, ["traceroute", "-m", str(max_hops), *options, address])


@click.command()
@ipv6_option
@json_option
@name_option
def pingall(ipv6: bool, as_json: bool, name: str) -> None:
    """Ping from every host to every other host.

    In a lab with fewer than two hosts, the routers take part. The exit status is 1 if any ping gets
    no reply, or if too few nodes have an address.
    """
    lab = Lab(name)
    topology = LabConnection(name).topology
    candidates = topology.hosts or topology.routers
    if len(topology.hosts) == 1:
        candidates += [r for r in topology.routers if r.has_ip_stack or r.has_control_socket]
    with_ipv4 = [n.name for n in candidates if any(i.address for i in n.interfaces)]
    with_ipv6 = [n.name for n in candidates if any(i.ipv6_addresses for i in n.interfaces)]
    ipv6 = ipv6 or (bool(with_ipv6) and not with_ipv4)
    nodes, version = (with_ipv6, "IPv6") if ipv6 else (with_ipv4, "IPv4")
    if left_out := join_unique(node.name for node in candidates if node.name not in nodes):
        print_notes([f"these have no {version} address, so they are left out: {left_out}"])
    pairs = list(permutations(nodes, 2))

    def ping_pair(pair: tuple[str, ...]) -> dict[str, object]:
        source, target = pair
        is_answered = lab.ping(source, lab.address(target, ipv6=ipv6), _PING_TIMEOUT)
        return {"from": source, "to": target, "ok": is_answered}

    results = []
    with progress_bar() as progress, ThreadPoolExecutor(_PARALLEL_PINGS) as pool:
        for result in pool.map(ping_pair, pairs):
            results.append(result)
            progress("Pinging", len(results), len(pairs))
    failed = [result for result in results if not result["ok"]]
    if as_json:
        print_json(results)
    else:
        for result in failed:
            click.echo(f"{result['from']} -> {result['to']}: no reply")
        click.echo(f"{len(pairs) - len(failed)} of {len(pairs)} pings were answered.")
    sys.exit(1 if failed or (left_out and not pairs) else 0)
