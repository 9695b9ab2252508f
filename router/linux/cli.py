"""The `lab-router` command. It uses argparse, because every router pays for each import."""

import argparse
import gc
import os
import signal
import sys
import time
from functools import cache

from router import routefile
from router.core import Router
from router.linux import interfaces
from router.linux.loop import Loop, log
from router.nrp.settings import NrpSettings
from router.port import Port
from router.rip.settings import RipSettings as RipSettings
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
    add("--rip", action="store_true", help="speak RIP version 2, in place of NRP")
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
        help="neither send nor believe NRP or RIP here",
    )
    add(
        "--delay",
        action="append",
        default=[],
        metavar="IFACE=SECONDS",
        help="a slow link's one-way delay, which lengthens NRP's hold",
    )
    add(
        "--rate",
        action="append",
        default=[],
        metavar="IFACE=BITS",
        help="a slow link's bits a second, so that NRP does not flood it",
    )
    add(
        "--nrp",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an NRP timer or bound, such as dead=10",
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
        help="what the log calls a neighbour",
    )
    add("--control", metavar="PATH", help="answer questions on this Unix socket")
    add(
        "--paused",
        action="store_true",
        help="once ready, wait for SIGUSR1, so that many routers can begin together",
    )
    return parser


def _pairs(arguments: list[str]) -> dict[str, str]:
    return {name: value for name, _, value in (text.partition("=") for text in arguments)}


def _ports(options: argparse.Namespace) -> list[Port]:
    if options.follow_kernel and "=" in "".join(options.interfaces):
        raise ValueError("with --follow-kernel, addresses come from `ip address`")
    ports = [interfaces.make_port(text, not options.follow_kernel) for text in options.interfaces]
    names = {parse_mac(mac): name for mac, name in _pairs(options.neighbour).items()}
    for index, port in enumerate(ports):
        for earlier in ports[:index]:
            if earlier.name == port.name:
                raise ValueError(f"{port.name} is given twice")
            if earlier.subnet == port.subnet and not options.follow_kernel:
                raise ValueError(f"{earlier.name} and {port.name} are both on {port.subnet}")
    delays, rates = _pairs(options.delay), _pairs(options.rate)
    for name in {*options.passive, *delays, *rates} - {port.name for port in ports}:
        raise ValueError(f"{name!r} is not one of the router's interfaces")
    for port in ports:
        port.names = names
        port.passive = port.name in options.passive
        port.delay = _number(delays, port, f"--delay needs seconds, as in {port.name}=0.1")
        port.rate = _number(rates, port, f"--rate needs bits a second, as in {port.name}=64000")
    return ports


def _number(texts: dict[str, str], port: Port, complaint: str) -> float:
    text = texts.get(port.name, "0")
    if not text.replace(".", "", 1).isdecimal() or len(text) > 20:
        raise ValueError(complaint)
    return float(text)


def _start(options: argparse.Namespace) -> Loop:
    ports = _ports(options)
    if not 1 <= options.ttl <= 255:
        raise ValueError(f"--ttl needs a number from 1 to 255, not {options.ttl}")
    if options.rip_option and not options.rip:
        raise ValueError("--rip-option needs --rip")
    settings = (
        None if options.no_nrp or options.rip else NrpSettings().with_overrides(_pairs(options.nrp))
    )
    rip = RipSettings().with_overrides(_pairs(options.rip_option)) if options.rip else None
    gc.disable()  # the collector would walk a large table again and again as it grows
    static, warnings = routefile.load(options.rtable, ports) if options.rtable else ([], [])
    seed = int.from_bytes(os.urandom(4), "big")
    router = Router(ports, static, settings, time.monotonic(), seed, rip)
    router.icmp.ttl = options.ttl
    loop = Loop(router, options.control)
    if options.follow_kernel:
        loop.follow_kernel({})
    gc.freeze()
    gc.set_threshold(20_000)  # routes make many objects, and hardly ever a cycle
    gc.enable()
    log([f"warning: {warning}" for warning in warnings])
    where = ", ".join(" ".join([port.name, *map(str, port.addresses)]) for port in ports)
    protocol = "RIP on" if rip else "NRP on" if settings else "NRP off"
    log([f"ready on {where}; {len(static):,} static routes; {protocol}"])
    return loop


def warm_up() -> None:
    """Do what is the same for every router, before forking many."""
    _parser().parse_intermixed_args(["eth0"])


def main(arguments: list[str] | None = None) -> int:
    options = _parser().parse_intermixed_args(arguments)
    try:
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
        return 130
    loop.run()
    return 0
