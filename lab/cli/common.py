"""Options and output that the commands share."""

import contextlib
import json
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import click

from lab.common.text import escape_controls
from lab.topology.impairment import Impairment, describe
from lab.topology.model import IoMethod, RoutingMode

STATUS_INTERVAL = 20.0

name_option = click.option(
    "--name",
    envvar="LAB_NAME",
    default="default",
    help="Which lab, if you have several; or set LAB_NAME.",
)
script_arguments = click.argument("arguments", metavar="[-- SCRIPT_ARGUMENTS]", nargs=-1)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
hosts_option = click.option(
    "--hosts/--no-hosts",
    default=None,
    help="Give each router of an imported or generated network a host. By default, "
    "up to 32 routers get one.",
)
routing_option = click.option(
    "--routing",
    type=click.Choice([routing.value for routing in RoutingMode], case_sensitive=False),
    help="How every router gets its routes: by NRP or RIP, as computed static routes, "
    "or not at all. By default the lab's own router has nrp, and any other has static.",
)
rip_option = click.option(
    "--rip-option",
    "rip_options",
    multiple=True,
    metavar="NAME=VALUE",
    help="A RIP setting, such as update=5 or split_horizon=off. Repeatable.",
)
language_option = click.option(
    "--language",
    type=click.Choice(["python", "c"], case_sensitive=False),
    default="python",
    show_default=True,
    help="Of the starter.",
)
via_option = click.option(
    "--via",
    type=click.Choice([via.value for via in IoMethod], case_sensitive=False),
    help="How the router gets its frames: by raw sockets, by VNS as Stanford's sr or Wisconsin's "
    "Java router does, or not at all, as a routing daemon on Linux's forwarding.",
)
_SELECTION = {
    ("--with", "parts"): ("PART", "Switch on an optional part, by a word of its name."),
    ("--without",): ("PART", "Leave out a part, by a word of its name."),
    ("--skip",): ("TEXT", "Leave out the checks whose names contain this."),
}
build_option = click.option(
    "--build",
    metavar="CMD",
    help="A shell command to run in each submission. By default `make`, or the course's way.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0), help="Repeat the inputs of an earlier run."
)
expose_option = click.option(
    "--expose",
    multiple=True,
    type=click.Path(exists=True, resolve_path=True),
    help="Also let the router read this path, such as a toolchain in your home. Repeatable.",
)


def selection_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that choose among an assignment's checks."""
    for names, (metavar, text) in reversed(_SELECTION.items()):
        option = click.option(*names, multiple=True, metavar=metavar, help=f"{text} Repeatable.")
        command = option(command)
    return command


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"note: {escape_controls(note)}", err=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns that are never wrapped or cut, so grep and awk can read them."""
    cells = [
        list(headings),
        *(["-" if cell is None else escape_controls(str(cell)) for cell in row] for row in rows),
    ]
    widths = [max(len(row[column]) for row in cells) for column in range(len(headings))]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    click.echo("\n".join([click.style(lines[0], bold=True), *lines[1:]]))


def print_links(links: list[dict[str, Any]]) -> None:
    def cells(link: dict[str, Any]) -> list[object]:
        there, back = (Impairment(**end["leaving"]) for end in link["ends"])
        mtu = f"mtu {link['mtu']}" * (link["mtu"] != 1500)
        remarks = [link.get("state"), mtu, describe((there, back))]
        ends = [
            cell
            for end in link["ends"]
            for cell in (f"{end['node']}:{end['interface']}", ",".join(end["addresses"]) or None)
        ]
        return [*ends, ", ".join(filter(None, remarks))]

    print_table(["FROM", "ADDRESS", "TO", "ADDRESS", ""], map(cells, links))


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Gives a function to call with the stage, the work done and the total (0 if unknown)."""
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
def periodic_status(words: Callable[[], str]) -> Iterator[None]:
    """Where no progress bar can be drawn, print these words now and then.

    A timer does it and not a thread, because the work may fork.
    """
    if sys.stderr.isatty():
        yield
        return

    def say(*_signal: object) -> None:
        with contextlib.suppress(OSError):
            os.write(sys.stderr.fileno(), f"{words()}\n".encode())

    usual = signal.signal(signal.SIGALRM, say)
    signal.setitimer(signal.ITIMER_REAL, STATUS_INTERVAL, STATUS_INTERVAL)
    try:
        say()
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


def print_routes(rows: list[dict[str, Any]], owners: dict[str, str]) -> None:
    cells = (
        (
            r["prefix"],
            r.get("type", r["via"]),
            owners.get(r["via"]),
            r["interface"],
            r["distance"],
            r["source"],
        )
        for r in rows
    )
    print_table(["PREFIX", "VIA", "NODE", "INTERFACE", "DISTANCE", "SOURCE"], cells)
