"""lab trace and capture."""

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
from lab.cli.common import json_option, name_option, print_json
from lab.common.text import escape_controls, format_count
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.observe.capture import PCAP_HEADER, CapturedFrame, Taps
from lab.net.observe.trace import HopRow, trace_packet

_LOOP_ROUNDS_SHOWN = 2


@click.command()
@click.argument("source", shell_complete=completion.nodes)
@click.argument("target", shell_complete=completion.nodes)
@click.option("--ttl", type=click.IntRange(1, 255), default=64, show_default=True)
@click.option(
    "--size",
    type=click.IntRange(0, 65507),
    default=56,
    show_default=True,
    help="Bytes of data, as for ping; the headers add 28.",
)
@click.option("--df", is_flag=True, help="Set Don't Fragment.")
@json_option
@name_option
def trace(
    source: str, target: str, ttl: int, size: int, df: bool, as_json: bool, name: str
) -> None:
    """Follow one real packet, with each router's decision.

    SOURCE is a host or a router, and TARGET a node or an address.
    The exit status is 1 if no reply comes back.
    """
    report = trace_packet(LabConnection(name), source, target, ttl, size, df)
    if as_json:
        print_json(report)
    else:
        click.echo(escape_controls("\n".join([*_hop_lines(report["hops"]), report["explanation"]])))
    sys.exit(0 if report["answered"] else 1)


def _hop_lines(hops: list[HopRow]) -> Iterator[str]:
    width = max((len(hop["node"]) for hop in hops), default=0)
    for packet, group in groupby(hops, key=lambda hop: hop["packet"]):
        leg = list(group)
        yield packet
        visits: Counter[str] = Counter()
        for number, hop in enumerate(leg):
            visits[hop["node"]] += 1
            if visits[hop["node"]] > _LOOP_ROUNDS_SHOWN and number < len(leg) - 1:
                yield f"  ... {format_count(len(leg) - 1 - number, 'more hop')} round the loop"
                yield f"  {leg[-1]['node']:{width}}  {leg[-1]['text']}"
                break
            yield f"  {hop['node']:{width}}  {hop['text']}"
        yield ""


def _print_dissector(context: click.Context, _option: click.Parameter, wanted: bool) -> None:
    if wanted:
        click.echo(resources.files("lab") / "dissect" / "nrp.lua")
        context.exit()


@click.command()
@click.argument("place", metavar="NODE[:IFACE]", shell_complete=completion.nodes)
@click.option(
    "-w",
    "--write",
    "path",
    metavar="FILE",
    help="Write pcap; - is standard output, for `wireshark -k -i -`.",
)
@click.option("-c", "--count", "limit", type=click.IntRange(1), help="Stop after this many frames.")
@click.option("--no-nrp", is_flag=True, help="Leave out NRP frames.")
@click.option(
    "--dissector",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_dissector,
    help="Print the path of Wireshark's NRP dissector.",
)
@name_option
def capture(place: str, path: str | None, limit: int | None, no_nrp: bool, name: str) -> None:
    """Print a line for each frame at a node, or write pcap.

    It runs until Ctrl-C, or until the lab ends.
    """
    if path == "-" and sys.stdout.isatty():
        raise click.UsageError(
            "-w - writes binary pcap; pipe it into `wireshark -k -i -` or `tshark -r -`"
        )
    remote = LabConnection(name)
    interfaces = remote.topology.interfaces_at(place)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.closing(Taps(remote, interfaces)) as taps:
        wanted = (f for f in _frames(remote, taps) if not (no_nrp and f.data[12:14] == b"\x11\x06"))
        frames = islice(wanted, limit)
        with contextlib.suppress(KeyboardInterrupt, LabNotRunning):
            click.echo(f"Capturing on {escape_controls(place)}.", err=True)
            _write(frames, path) if path else _print(frames)
        if missed := taps.lost_frames():
            click.echo(
                f"The capture was too slow, and missed {format_count(missed, 'frame')}.", err=True
            )


def _frames(remote: LabConnection, taps: Taps) -> Iterator[CapturedFrame]:
    while True:
        if frames := taps.read(0.5):
            yield from frames
        else:
            remote.supervisor.exit_reasons()  # raises once the lab has ended


def _write(frames: Iterator[CapturedFrame], path: str) -> None:
    with click.open_file(path, "wb") as file:
        for data in chain([PCAP_HEADER], (frame.pcap_record() for frame in frames)):
            file.write(data)
            file.flush()


def _print(frames: Iterator[CapturedFrame]) -> None:
    from lab.dissect.summary import summarize

    for frame in frames:
        stamp = datetime.fromtimestamp(frame.time).time().isoformat("milliseconds")
        click.echo(
            f"{stamp} {frame.interface.name} {'out' if frame.outgoing else 'in '} "
            f"{summarize(frame.data)}"
        )
