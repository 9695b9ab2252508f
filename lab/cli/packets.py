"""This module has the commands `lab trace` and `lab capture`."""

import contextlib
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from importlib import resources
from itertools import chain, groupby, islice

import click

from lab.cli import completion
from lab.cli.common import ipv6_option, json_option, name_option, print_json
from lab.common.text import escape_controls, format_count
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.observe.capture import PCAP_HEADER, CapturedFrame, Taps
from lab.net.observe.trace import HopRow, trace_packet
from router.wire import ethernet

_LOOP_ROUNDS_SHOWN = 2
_READ_TIMEOUT = 0.5


@click.command()
@click.argument("source", shell_complete=completion.nodes)
@click.argument("target", shell_complete=completion.nodes)
@click.option(
    "--ttl",
    type=click.IntRange(1, 255),
    default=64,
    show_default=True,
    help="The TTL with which the packet starts.",
)
@click.option(
    "--size",
    type=click.IntRange(0, 65507),  # An IP packet has at most 65,535 bytes, with its headers.
    default=56,
    show_default=True,
    help="The bytes of data in the packet, as in `ping -s`. The IP and ICMP headers add 28.",
)
@click.option("--df", is_flag=True, help="Set the packet's Don't Fragment flag.")
@ipv6_option
@json_option
@name_option
def trace(
    source: str, target: str, ttl: int, size: int, df: bool, ipv6: bool, as_json: bool, name: str
) -> None:
    """Send one ping, and show what each router does with it.

    SOURCE is a host or a router. TARGET is a node or an IP address. The exit status is 1 if no
    reply comes back.
    """
    report = trace_packet(LabConnection(name), source, target, ttl, size, df, ipv6)
    if as_json:
        print_json(report)
    else:
        click.echo(escape_controls("\n".join([*_hop_lines(report["hops"]), report["explanation"]])))
    sys.exit(0 if report["answered"] else 1)


def _hop_lines(hops: list[HopRow]) -> Iterator[str]:
    """Yield a heading for each packet, and a line for each of its hops. A loop is shortened."""
    width = max((len(row["node"]) for hop in hops for row in (hop, *hop["switches"])), default=0)

    def format_hop(hop: HopRow) -> str:
        return "\n".join(
            f"  {row['node']:{width}}  {row['text']}" for row in (hop, *hop["switches"])
        )

    for packet, group in groupby(hops, key=lambda hop: hop["packet"]):
        path = list(group)
        yield packet
        visits: Counter[str] = Counter()
        for number, hop in enumerate(path):
            visits[hop["node"]] += 1
            hops_before_last = len(path) - 1 - number
            if visits[hop["node"]] > _LOOP_ROUNDS_SHOWN and hops_before_last > 0:
                yield f"  ... {format_count(hops_before_last, 'more hop')} round the loop"
                yield format_hop(path[-1])
                break
            yield format_hop(hop)
        yield ""


def _print_dissector_path(context: click.Context, _option: click.Parameter, is_given: bool) -> None:
    if is_given:
        click.echo(resources.files("lab") / "dissect" / "nrp.lua")
        context.exit()


@click.command()
@click.argument("location", metavar="NODE[:IFACE]", shell_complete=completion.nodes)
@click.option(
    "-w",
    "--write",
    "path",
    metavar="FILE",
    help="Write the frames to FILE in pcap format. With `-w -` they go to standard output, "
    "which you can pipe into `wireshark -k -i -`.",
)
@click.option("-c", "--count", "limit", type=click.IntRange(1), help="Stop after this many frames.")
@click.option("--no-nrp", is_flag=True, help="Leave out NRP frames.")
@click.option(
    "--dissector",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_dissector_path,
    help="Print the path of the Lua file that lets Wireshark decode NRP, and exit.",
)
@name_option
def capture(location: str, path: str | None, limit: int | None, no_nrp: bool, name: str) -> None:
    """Show the frames that a node sends and receives.

    The command prints a line for each frame, or writes a pcap file. It runs until you press Ctrl-C,
    or until the lab is removed.
    """
    if path == "-" and sys.stdout.isatty():
        raise click.UsageError(
            "`-w -` writes binary data, which a terminal cannot show; "
            "pipe it into `wireshark -k -i -` or `tshark -r -`"
        )
    connection = LabConnection(name)
    interfaces = connection.topology.interfaces_at(location)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # SIGTERM now acts like Ctrl-C.
    with contextlib.closing(Taps(connection, interfaces)) as taps:
        frames = _read_frames(connection, taps)
        if no_nrp:
            frames = (frame for frame in frames if frame.data[ethernet.ETHERTYPE] != ethernet.NRP)
        frames = islice(frames, limit)
        with contextlib.suppress(KeyboardInterrupt, LabNotRunning):
            click.echo(f"Capturing on {escape_controls(location)}.", err=True)
            if path:
                _write_pcap(frames, path)
            else:
                _print_frames(frames)
        if missed := taps.lost_frames():
            click.echo(
                f"The capture was too slow, and missed {format_count(missed, 'frame')}.", err=True
            )


def _read_frames(connection: LabConnection, taps: Taps) -> Iterator[CapturedFrame]:
    """Yield frames as they are captured. Raise LabNotRunning when the lab has been removed."""
    while True:
        if frames := taps.read(_READ_TIMEOUT):
            yield from frames
        else:
            connection.supervisor.exit_reasons()  # Any call fails if the lab is no longer there.


def _write_pcap(frames: Iterator[CapturedFrame], path: str) -> None:
    with click.open_file(path, "wb") as file:
        for data in chain([PCAP_HEADER], (frame.pcap_record() for frame in frames)):
            file.write(data)
            file.flush()


def _print_frames(frames: Iterator[CapturedFrame]) -> None:
    from lab.dissect.summary import summarize

    for frame in frames:
        timestamp = datetime.fromtimestamp(frame.time).time().isoformat("milliseconds")
        direction = "out" if frame.outgoing else "in"
        click.echo(f"{timestamp} {frame.interface.name} {direction:3} {summarize(frame.data)}")
