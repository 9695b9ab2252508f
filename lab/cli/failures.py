"""This module has the commands `lab link`, `lab node` and `lab wait`."""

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
@click.option("--delay", metavar="20ms", help="Delay each frame by this time, in each direction.")
@click.option(
    "--jitter", metavar="5ms", help="Vary the delay at random by up to this time, up or down."
)
@click.option("--loss", metavar="5%", help="Lose this share of the frames.")
@click.option("--rate", metavar="10mbit", help="Limit the link to this many bits per second.")
@click.option(
    "--queue",
    metavar="20|50ms",
    help="The size of the queue of a link that has a rate, in packets or as a time.",
)
@name_option
def link(a: str, b: str, action: str, name: str, **options: str | None) -> None:
    """Take a link down, cut it, bring it up, or make it slow or lossy.

    A and B are the nodes at the ends of the link. If several links join them, all of those links
    change. To choose one, write an end as NODE:IFACE.

    \b
    down  Both ends lose the carrier, so the routers notice at once.
    cut   The link loses every frame, but it keeps its carrier.
    up    The link works again, after down or cut.
    set   The options below apply in both directions. 0 removes a setting.
    """
    impairments = {key: value for key, value in options.items() if value is not None}
    if action == "set":
        if not impairments:
            raise click.UsageError("`set` needs --delay, --jitter, --loss, --rate or --queue")
        Lab(name).impair(a, b, **impairments)
        click.echo(f"The link between {a} and {b} has the new settings.")
        topology = LabConnection(name).topology
        changed = (topology.links[number].impairment for number in topology.links_between(a, b))
        if "queue" in impairments and not all(impairment.rate for impairment in changed):
            print_notes(["the queue has no effect until the link has a --rate"])
    else:
        if impairments:
            raise click.UsageError(
                "--delay, --jitter, --loss, --rate and --queue work only with `set`"
            )
        Lab(name).link(a, b, action)
        click.echo(f"The link between {a} and {b} is {action}.")


@click.command()
@click.argument("router", metavar="NODE", shell_complete=completion.nodes)
@click.argument("action", type=click.Choice(["stop", "start", "off", "on"], case_sensitive=False))
@click.option(
    "--crash",
    is_flag=True,
    help="With stop: kill the router, so that it cannot withdraw its routes.",
)
@name_option
def node(router: str, action: str, crash: bool, name: str) -> None:
    """Stop a router or start it again, or switch a whole node off or on.

    \b
    stop   The router's program exits. Its links stay up.
    start  The router's program starts again.
    off    The node loses its power. All its links go down, and its router is killed.
    on     The links come back as they were before, and the router starts.
    """
    if action in ("off", "on"):
        Lab(name).power(router, on=action == "on")
        click.echo(f"{router} is {action}.")
    elif action == "stop":
        Lab(name).stop_router(router, crash=crash)
        click.echo(f"{router} is stopped.")
    else:
        Lab(name).start_router(router)
        click.echo(f"{router} is running.")


@click.command()
@click.option(
    "--timeout",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help="Give up after this time, and exit with status 1. The default is 44 s, plus 1 s for "
    "each router. It is longer with slow links, RIP or routing daemons.",
)
@json_option
@name_option
def wait(timeout: float | None, as_json: bool, name: str) -> None:
    """Wait until routing has settled.

    Routing has settled (converged) when every router has its final routes, and no table changes
    any more.
    """
    start = time.monotonic()
    remote = LabConnection(name)
    result = waiting.WaitResult([])
    problem = None
    try:
        with progress_bar() as progress:
            result = waiting.wait_for_convergence(remote, timeout, progress)
    except waiting.ConvergenceTimeout as error:
        if not as_json:
            raise
        problem = str(error)
    seconds = time.monotonic() - start
    if as_json:
        settled = problem is None if result.is_certain else None
        print_json(
            {
                "settled": settled,
                "problem": problem,
                "notes": result.notes,
                "seconds": round(seconds, 3),
            }
        )
        sys.exit(1 if problem else 0)
    print_notes(result.notes)
    if result.is_certain:
        click.echo(f"Routing settled in {seconds:.2f} s.")
    elif not remote.topology.routers:
        click.echo(f"Waited for {seconds:.2f} s. The network may still change.")
    else:
        click.echo(f"The routes have stopped changing after {seconds:.2f} s, but may change again.")
