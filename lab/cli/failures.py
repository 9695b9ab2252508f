"""lab link, node and wait."""

import sys
import time

import click

from lab.cli import completion
from lab.cli.common import json_option, name_option, print_json, print_notes, progress_bar
from lab.net.channel.remote import LabConnection
from lab.net.client import waiting
from lab.net.client.lab import LINK_STATES, Lab


@click.command()
@click.argument("a", shell_complete=completion.nodes)
@click.argument("b", shell_complete=completion.nodes)
@click.argument("action", type=click.Choice([*LINK_STATES, "set"], case_sensitive=False))
@click.option("--delay", metavar="20ms", help="One-way delay.")
@click.option("--jitter", metavar="5ms", help="How far the delay varies, either way.")
@click.option("--loss", metavar="5%", help="Share of frames lost.")
@click.option("--rate", metavar="10mbit", help="Bits a second.")
@name_option
def link(a: str, b: str, action: str, name: str, **options: str | None) -> None:
    """Take a link down, cut it, bring it up, or impair it.

    `down` drops the carrier; `cut` silently loses every frame; `up` undoes both. `set`
    changes both directions by the options given, and a value of 0 removes one. If several
    links join A and B, all change, unless an end is written NODE:IFACE.
    """
    values = {key: value for key, value in options.items() if value is not None}
    if (action == "set") != bool(values):
        raise click.UsageError(
            "`set` needs --delay, --jitter, --loss or --rate, and only `set` takes them"
        )
    if values:
        Lab(name).impair(a, b, **values)
    else:
        Lab(name).link(a, b, action)
    click.echo(f"The link between {a} and {b} is {action}.")


@click.command()
@click.argument("router", shell_complete=completion.routers)
@click.argument("action", type=click.Choice(["stop", "start"], case_sensitive=False))
@click.option("--crash", is_flag=True, help="With stop: kill it before it can withdraw its routes.")
@name_option
def node(router: str, action: str, crash: bool, name: str) -> None:
    """Stop a router, or start it again."""
    if action == "stop":
        Lab(name).stop_router(router, crash=crash)
    else:
        Lab(name).start_router(router)
    click.echo(f"{router} is {'stopped' if action == 'stop' else 'running'}.")


@click.command()
@click.option(
    "--timeout",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help="When to give up and exit 1. By default 44, plus 1 for each router, "
    "and more on slow links.",
)
@json_option
@name_option
def wait(timeout: float | None, as_json: bool, name: str) -> None:
    """Wait until routing has settled."""
    began = time.monotonic()
    report: dict[str, object] = {"settled": True, "problem": None, "notes": []}
    try:
        with progress_bar() as progress:
            report["notes"] = notes = waiting.wait_for_convergence(
                LabConnection(name), timeout, progress
            )
    except waiting.ConvergenceTimeout as error:
        if not as_json:
            raise
        report |= {"settled": False, "problem": str(error)}
    seconds = time.monotonic() - began
    if as_json:
        print_json({**report, "seconds": round(seconds, 3)})
        sys.exit(0 if report["settled"] else 1)
    print_notes(notes)
    click.echo(f"Routing settled in {seconds:.2f} s.")
