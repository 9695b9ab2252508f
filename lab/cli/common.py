"""This module has the options and the output functions that several commands share."""

import contextlib
import functools
import json
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import click

from lab.common.text import escape_controls
from lab.topology.impairment import Impairment, describe
from lab.topology.model import IoMethod
from lab.topology.routing import ROUTING_WORDS
from lab.topology.summary import format_vlans
from router import registry

STATUS_INTERVAL = 20.0
"""`periodic_status` prints a line each time that this many seconds have passed."""

_DEFAULT_MTU = 1500

name_option = click.option(
    "--name",
    envvar="LAB_NAME",
    default="default",
    help="The lab to use, if you have several. You can also set LAB_NAME.",
)
script_arguments = click.argument("arguments", metavar="[-- SCRIPT_ARGUMENTS]", nargs=-1)
ipv6_option = click.option("-6", "--ipv6", is_flag=True, help="Use the nodes' IPv6 addresses.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
hosts_option = click.option(
    "--hosts/--no-hosts",
    default=None,
    help="Add a host to each router of an imported or generated network. By default, hosts "
    "are added if the network has at most 32 routers.",
)
lengths_option = click.option(
    "--delay-from-length",
    is_flag=True,
    help="Give each link the delay of a fibre between the positions of its two nodes. The networks "
    "of the Topology Zoo have positions.",
)
switch_option = click.option(
    "--switch-option",
    "switch_options",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change a setting of the switches, such as ageing=15 or spanning_tree=off. Repeatable.",
)
language_option = click.option(
    "--language",
    type=click.Choice(["python", "c"], case_sensitive=False),
    default="python",
    show_default=True,
    help="The programming language of the starter code.",
)
via_option = click.option(
    "--via",
    type=click.Choice([via.value for via in IoMethod], case_sensitive=False),
    help="How your router receives and sends frames. raw: on raw sockets. vns: by the VNS "
    "protocol, as Stanford's sr does. vns-java: by VNS, as Wisconsin's Java router does. "
    "linux: your program is a routing daemon, and Linux forwards the packets.",
)
build_option = click.option(
    "--build",
    metavar="CMD",
    help="The shell command that builds each submission. By default it is `make`, or the "
    "course's own build command.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0), help="Use the same random packets as the run with this seed."
)
expose_option = click.option(
    "--expose",
    multiple=True,
    type=click.Path(exists=True, resolve_path=True),
    help="Let the router in the sandbox also read this path, such as a compiler in your home "
    "folder. Repeatable.",
)


class _RoutingChoice(click.Choice[str]):
    """This type offers the built-in routing modes. `RoutingMode.parse` also accepts files."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return str(value)


def routing_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --routing, and --NAME-option for each protocol.

    The command gets `routing`, and `protocol_options`, which is a dict by the protocol's name.
    """

    @functools.wraps(command)
    def with_one_dict(**arguments: Any) -> None:
        options = {name: arguments.pop(f"{name}_option") for name in registry.PROTOCOLS}
        command(protocol_options=options, **arguments)

    result: Callable[..., None] = with_one_dict
    for name, protocol in reversed(registry.PROTOCOLS.items()):
        result = click.option(
            f"--{name}-option",
            multiple=True,
            metavar="NAME=VALUE",
            help=f"Change a setting of {protocol.title}, such as {protocol.example}. Repeatable.",
        )(result)
    return click.option(
        "--routing",
        type=_RoutingChoice(ROUTING_WORDS, case_sensitive=False),
        metavar=f"[{'|'.join(ROUTING_WORDS)}|FILE.py]",
        help="Where every router gets its routes: from a protocol, from your own protocol in a "
        "file, from static routes that the lab computes, or from none of these. ospf+rip runs "
        "both, and prefers the first. By default, the lab's own router uses nrp, a daemon uses "
        "ospf, and any other program uses static.",
    )(result)


def selection_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that choose among an assignment's checks."""
    options = [
        click.option(
            "--with",
            "parts",
            multiple=True,
            metavar="PART",
            help="Include an optional part of the assignment. PART is a word of its name. "
            "Repeatable.",
        ),
        click.option(
            "--without",
            multiple=True,
            metavar="PART",
            help="Leave out a part of the assignment. PART is a word of its name. Repeatable.",
        ),
        click.option(
            "--skip",
            multiple=True,
            metavar="TEXT",
            help="Leave out the checks whose names contain TEXT. Repeatable.",
        ),
    ]
    for option in reversed(options):  # The option that is added last comes first in the help.
        command = option(command)
    return command


def was_given(parameter: str) -> bool:
    """Return whether the user gave this option of the running command."""
    source = click.get_current_context().get_parameter_source(parameter)
    return source is not click.core.ParameterSource.DEFAULT


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def print_notes(notes: Iterable[str]) -> None:
    """Print each note on standard error, so that the notes do not mix with the result."""
    for note in notes:
        click.echo(f"note: {escape_controls(note)}", err=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. No cell is wrapped or cut, so grep and awk can read the columns.

    A cell that is None is printed as a dash.
    """
    table = [list(headings)]
    for row in rows:
        table.append(["-" if cell is None else escape_controls(str(cell)) for cell in row])
    widths = [max(len(row[column]) for row in table) for column in range(len(headings))]
    heading, *body = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
    click.echo("\n".join([click.style(heading, bold=True), *body]))


def print_links(links: list[dict[str, Any]]) -> None:
    """Print a table of links. Each link has the form that `lab status --json` gives it."""
    print_table(["FROM", "ADDRESS", "TO", "ADDRESS", ""], map(_link_row, links))


def _link_row(link: dict[str, Any]) -> list[str | None]:
    row: list[str | None] = []
    for end in link["ends"]:
        row += [f"{end['node']}:{end['interface']}", ",".join(end["addresses"]) or None]
    remarks = [link.get("state")]
    with_vlans = (end for end in link["ends"] if "vlans" in end)
    remarks += dict.fromkeys(format_vlans(end["vlans"], end["trunk"]) for end in with_vlans)
    if link["mtu"] != _DEFAULT_MTU:
        remarks.append(f"mtu {link['mtu']}")
    costs = list(dict.fromkeys(end["cost"] for end in link["ends"]))
    if costs != [1]:
        remarks.append(f"cost {' and '.join(map(str, costs))}")
    forward, backward = (Impairment(**end["leaving"]) for end in link["ends"])
    remarks.append(describe((forward, backward)))
    return [*row, ", ".join(filter(None, remarks))]


def print_routes(routes: list[dict[str, Any]], node_by_ip: dict[str, str]) -> None:
    """Print a routing table, with the name of the node that is each route's next hop."""
    rows = (
        (
            route["prefix"],
            route.get("type", route["via"]),  # A route with a type has no next hop to show.
            node_by_ip.get(route["via"]),
            route["interface"],
            route["distance"],
            route["source"],
        )
        for route in routes
    )
    print_table(["PREFIX", "VIA", "NODE", "INTERFACE", "DISTANCE", "SOURCE"], rows)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Show a progress bar during the `with` block, if standard error is a terminal.

    The block gets a function that updates the bar. Its arguments are the name of the stage, the
    work done, and the total work, which is 0 if it is unknown.
    """
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total or None
        )


@contextlib.contextmanager
def periodic_status(get_status: Callable[[], str]) -> Iterator[None]:
    """Print a status line regularly during the `with` block, if no progress bar can be drawn.

    This uses a timer signal and not a thread, because the code in the block may fork.
    """
    if sys.stderr.isatty():
        yield
        return

    def print_status(*_signal: object) -> None:
        with contextlib.suppress(OSError):
            os.write(sys.stderr.fileno(), f"{get_status()}\n".encode())

    previous_handler = signal.signal(signal.SIGALRM, print_status)
    signal.setitimer(signal.ITIMER_REAL, STATUS_INTERVAL, STATUS_INTERVAL)
    try:
        print_status()
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous_handler)
