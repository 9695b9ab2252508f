"""This module has the command `lab tcp`."""

from pathlib import Path
from statistics import median

import click

from lab.cli import completion
from lab.cli.common import json_option, name_option, print_json, progress_bar
from lab.common.text import escape_controls, format_count
from lab.net.channel.remote import LabConnection
from lab.net.observe.tcp_transfer import transfer
from lab.view import tcp_plot


@click.command()
@click.argument("source", shell_complete=completion.nodes)
@click.argument("target", shell_complete=completion.nodes)
@click.option(
    "--seconds",
    type=click.IntRange(1, 600),
    default=10,
    show_default=True,
    help="Send for this long.",
)
@click.option(
    "--congestion",
    metavar="NAME",
    default="reno",
    show_default=True,
    help="The sender's congestion control, such as cubic or bbr.",
)
@click.option(
    "--plot",
    metavar="FILE.svg",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Plot the throughput, the round trip and the congestion window over time.",
)
@json_option
@name_option
def tcp(
    source: str,
    target: str,
    seconds: int,
    congestion: str,
    plot: Path | None,
    as_json: bool,
    name: str,
) -> None:
    """Measure one TCP connection between two nodes.

    SOURCE sends as fast as it can. With --json, the command prints ten samples for each second.
    """
    with progress_bar() as progress:
        progress(f"Sending for {seconds} s", 0, 0)
        samples = transfer(LabConnection(name), source, target, seconds, congestion)
    if as_json:
        print_json([sample._asdict() for sample in samples])
    else:
        last, round_trips = samples[-1], [sample.rtt_ms for sample in samples]
        rate = 8 * last.received_bytes / last.seconds / 1e6
        resent = format_count(last.retransmissions, "segment")
        click.echo(f"Throughput: {rate:.2f} Mb/s, with {resent} sent again")
        click.echo(
            f"Round trip: median {median(round_trips):.1f} ms, highest {max(round_trips):.1f} ms"
        )
        windows = [sample.cwnd for sample in samples]
        click.echo(
            f"Congestion window: median {median(windows):.0f}, highest {max(windows)} segments"
        )
    if plot:
        title = f"TCP from {source} to {target}, with {congestion}"
        plot.write_text(tcp_plot.draw(title, samples), "utf-8")
        click.echo(f"The plot is in {escape_controls(str(plot))}.", err=as_json)
