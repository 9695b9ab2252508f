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

from router import routefile
from router.core import Router
from router.fast_path.memory import garbage_collector_paused
from router.linux import interfaces
from router.linux.loop import Loop, log
from router.nrp.settings import NrpSettings
from router.port import Port
from router.rip.settings import RipSettings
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
    add("--no-nrp", action="store_true", help="use connected and static routes only")
    add("--rip", action="store_true", help="run RIP version 2 in place of NRP")
    add(
        "--rip-option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a RIP timer or setting, such as update=10",
    )
    add(
        "--passive",
        action="append",
        default=[],
        metavar="IFACE",
        help="do not send or accept NRP or RIP on this interface",
    )
    add(
        "--delay",
        action="append",
        default=[],
        metavar="IFACE=SECONDS",
        help="the one-way delay of a slow link, which makes NRP's hold-down longer",
    )
    add(
        "--rate",
        action="append",
        default=[],
        metavar="IFACE=BITS",
        help="the rate of a slow link in bits a second, so that NRP does not overload it",
    )
    add(
        "--nrp",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an NRP timer or limit, such as dead=10",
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


def _parse_pairs(arguments: list[str]) -> dict[str, str]:
    """Return a dict of arguments that have the form NAME=VALUE."""
    pairs = {}
    for argument in arguments:
        name, _, value = argument.partition("=")
        pairs[name] = value
    return pairs


def _make_ports(options: argparse.Namespace) -> list[Port]:
    if options.follow_kernel and any("=" in text for text in options.interfaces):
        raise ValueError(
            "with --follow-kernel, addresses come from `ip address`, not IFACE=ADDR/LEN"
        )
    needs_address = not options.follow_kernel
    ports = [interfaces.make_port(text, needs_address) for text in options.interfaces]
    names = {parse_mac(mac): name for mac, name in _parse_pairs(options.neighbour).items()}
    for index, port in enumerate(ports):
        for earlier in ports[:index]:
            if earlier.name == port.name:
                raise ValueError(f"{port.name} is given twice")
            if earlier.subnet == port.subnet and not options.follow_kernel:
                raise ValueError(f"{earlier.name} and {port.name} are both on {port.subnet}")
    delays, rates = _parse_pairs(options.delay), _parse_pairs(options.rate)
    unknown = {*options.passive, *delays, *rates} - {port.name for port in ports}
    if unknown:
        raise ValueError(f"{unknown.pop()!r} is not one of the router's interfaces")
    for port in ports:
        port.names = names
        port.passive = port.name in options.passive
        port.delay = _number_for(delays, port, f"--delay needs seconds, as in {port.name}=0.1")
        port.rate = _number_for(rates, port, f"--rate needs bits a second, as in {port.name}=64000")
    return ports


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
    if options.rip_option and not options.rip:
        raise ValueError("--rip-option needs --rip")
    nrp, rip = None, None
    if options.rip:
        rip = RipSettings().with_overrides(_parse_pairs(options.rip_option))
        protocol = "RIP on"
    elif options.no_nrp:
        protocol = "NRP off"
    else:
        nrp = NrpSettings().with_overrides(_parse_pairs(options.nrp))
        protocol = "NRP on"

    with garbage_collector_paused():  # this is only for speed
        static, warnings = routefile.load(options.rtable, ports) if options.rtable else ([], [])
        seed = int.from_bytes(os.urandom(4), "big")
        router = Router(ports, static, nrp, time.monotonic(), seed, rip)
        router.icmp.ttl = options.ttl
        loop = Loop(router, options.control)
        if options.follow_kernel:
            loop.follow_kernel({})

    log([f"warning: {warning}" for warning in warnings])
    where = ", ".join(" ".join([port.name, *map(str, port.addresses)]) for port in ports)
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
    except (ValueError, OSError) as error:
        print(f"lab-router: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT  # as a shell reports Ctrl-C
    loop.run()
    return 0
