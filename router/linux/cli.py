"""This module is the `lab-router` command.

It uses argparse and not Click, because each import costs time and memory in every router of a
lab.
"""

import argparse
import os
import signal
import sys
import time
from functools import cache

from router import registry, routefile
from router.core import Router
from router.custom.errors import ProtocolFileError
from router.fast_path.memory import garbage_collector_paused
from router.linux import interfaces, protocol_options
from router.linux.loop import Loop, log
from router.port import COSTS, ELECTION_PRIORITIES, Port
from router.settings import parse_pairs
from router.wire.address import parse_mac
from router.wire.ipv4 import DEFAULT_TTL


@cache
def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lab-router", description="Route IPv4 between Ethernet interfaces, on raw sockets."
    )
    add = parser.add_argument
    add(
        "interfaces",
        nargs="+",
        metavar="IFACE",
        help="an interface, or IFACE=ADDR/LEN to give it an address that the kernel does not have",
    )
    add(
        "--rtable",
        metavar="FILE",
        help="static routes; an interface index counts the IFACE arguments from 0",
    )
    protocol_options.add_to(parser)
    add(
        "--passive",
        action="append",
        default=[],
        metavar="IFACE",
        help="do not send or accept routing messages on this interface",
    )
    add(
        "--delay",
        action="append",
        default=[],
        metavar="IFACE=SECONDS",
        help="the one-way delay of a slow link, which makes some of a protocol's timers longer",
    )
    add(
        "--rate",
        action="append",
        default=[],
        metavar="IFACE=BITS",
        help="the rate of a slow link in bits a second, so that NRP does not overload it",
    )
    add("--cost", action="append", default=[], metavar="IFACE=N", help="the cost of a link")
    add(
        "--point-to-point",
        action="append",
        default=[],
        metavar="IFACE",
        help="this link has only one other router, so it needs no designated router",
    )
    add(
        "--priority",
        action="append",
        default=[],
        metavar="IFACE=N",
        help="the priority in the election of a link's designated router; 0 means never",
    )
    add("--ttl", type=int, default=DEFAULT_TTL, help="the TTL of the router's own packets")
    add(
        "--follow-kernel",
        action="store_true",
        help="obey `ip route` and `ip address`, and show the table in `ip route`",
    )
    add(
        "--neighbour",
        action="append",
        default=[],
        metavar="MAC=NAME",
        help="the name that the log uses for a neighbour",
    )
    add("--control", metavar="PATH", help="answer the requests of `lab` on this Unix socket")
    add(
        "--paused",
        action="store_true",
        help="once ready, wait for SIGUSR1, so that many routers can begin together",
    )
    return parser


def _make_ports(options: argparse.Namespace) -> list[Port]:
    if options.follow_kernel and any("=" in text for text in options.interfaces):
        raise ValueError(
            "with --follow-kernel, addresses come from `ip address`, not IFACE=ADDR/LEN"
        )
    needs_address = not options.follow_kernel
    ports = [interfaces.make_port(text, needs_address) for text in options.interfaces]
    names = {parse_mac(mac): name for mac, name in parse_pairs(options.neighbour).items()}
    for index, port in enumerate(ports):
        for earlier in ports[:index]:
            if earlier.name == port.name:
                raise ValueError(f"{port.name} is given twice")
            if earlier.subnet == port.subnet and not options.follow_kernel:
                raise ValueError(f"{earlier.name} and {port.name} are both on {port.subnet}")
    delays, rates = parse_pairs(options.delay), parse_pairs(options.rate)
    costs, priorities = parse_pairs(options.cost), parse_pairs(options.priority)
    named = {*options.passive, *options.point_to_point, *delays, *rates, *costs, *priorities}
    unknown = named - {port.name for port in ports}
    if unknown:
        raise ValueError(f"{unknown.pop()!r} is not one of the router's interfaces")
    for port in ports:
        port.names = names
        port.passive = port.name in options.passive
        port.delay = _number_for(delays, port, f"--delay needs seconds, as in {port.name}=0.1")
        port.rate = _number_for(rates, port, f"--rate needs bits a second, as in {port.name}=64000")
        port.point_to_point = port.name in options.point_to_point
        port.cost = _whole_number("--cost", costs.get(port.name, "1"), COSTS)
        port.priority = _whole_number(
            "--priority", priorities.get(port.name, "1"), ELECTION_PRIORITIES
        )
    return ports


def _whole_number(option: str, text: str, allowed: range) -> int:
    if not (text.isdecimal() and len(text) < 10 and int(text) in allowed):
        raise ValueError(f"{option} needs IFACE=N, where N is from {allowed[0]} to {allowed[-1]}")
    return int(text)


def _number_for(texts: dict[str, str], port: Port, error_message: str) -> float:
    """Return the number that an option gives for this port, or 0 if it gives none."""
    text = texts.get(port.name, "0")
    # `float` alone would also accept "-1" and "nan", and would make a very long number infinite.
    is_plain_number = text.replace(".", "", 1).isdecimal()
    if not is_plain_number or len(text) > 20:
        raise ValueError(error_message)
    return float(text)


def _start(options: argparse.Namespace) -> Loop:
    """Build the router and its main loop, and log that the router is ready."""
    ports = _make_ports(options)
    if not 1 <= options.ttl <= 255:
        raise ValueError(f"--ttl needs a number from 1 to 255, not {options.ttl}")
    protocols = protocol_options.chosen(options)

    with garbage_collector_paused():  # this is only for speed
        static, warnings = routefile.load(options.rtable, ports) if options.rtable else ([], [])
        seed = int.from_bytes(os.urandom(4), "big")
        router = Router(ports, static, None, time.monotonic(), seed, protocols=protocols)
        router.icmp.ttl = options.ttl
        loop = Loop(router, options.control)
        if options.follow_kernel:
            loop.follow_kernel({})

    log([f"warning: {warning}" for warning in warnings])
    where = ", ".join(" ".join([port.name, *map(str, port.addresses)]) for port in ports)
    titles = " and ".join(entry.title for entry, _ in protocols)
    protocol = f"{titles} on" if protocols else f"{registry.DEFAULT.title} off"
    # Programs that start a router wait for the words "ready on" in its log.
    log([f"ready on {where}; {len(static):,} static routes; {protocol}"])
    return loop


def warm_up() -> None:
    """Do the work that is the same for every router, before a lab forks many routers."""
    _parser().parse_intermixed_args(["eth0"])


def main(arguments: list[str] | None = None) -> int:
    """Run the router until it is stopped, and return the exit status."""
    options = _parser().parse_intermixed_args(arguments)
    try:
        # Block SIGUSR1, so that it is kept for `sigwait` if it arrives early.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})
        loop = _start(options)
        if options.paused:
            signal.sigwait({signal.SIGUSR1})
    except PermissionError:
        print(
            "lab-router: raw sockets need CAP_NET_RAW; run it in a lab, or with sudo",
            file=sys.stderr,
        )
        return 2
    except (ValueError, OSError, ProtocolFileError) as error:
        print(f"lab-router: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT  # as a shell reports Ctrl-C
    try:
        loop.run()
    except ProtocolFileError as error:
        print(f"lab-router: {error}", file=sys.stderr)
        return 2
    return 0
