"""This module is the `lab-switch` command."""

import argparse
import sys
import time

from router.bridge import config_file
from router.bridge.core import Bridge
from router.bridge.port import BridgePort
from router.bridge.settings import DEFAULT_PRIORITY, BridgeSettings
from router.linux import interfaces
from router.linux.loop import log
from router.linux.switch_loop import SwitchLoop


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lab-switch", description="Switch Ethernet frames between interfaces, on raw sockets."
    )
    add = parser.add_argument
    add("interfaces", nargs="+", metavar="IFACE", help="an interface, which becomes a port")
    add("--config", metavar="FILE", help="the priority, the ports' VLANs, and the timers")
    add("--control", metavar="PATH", help="answer the requests of `lab` on this Unix socket")
    return parser


def _start(options: argparse.Namespace) -> SwitchLoop:
    ports: list[BridgePort] = []
    for name in options.interfaces:
        interfaces.require_ethernet(name)
        if any(port.name == name for port in ports):
            raise ValueError(f"{name} is given twice")
        ports.append(BridgePort(name, interfaces.mac(name), up=interfaces.has_carrier(name)))
    priority, settings = DEFAULT_PRIORITY, BridgeSettings()
    if options.config:
        priority, settings = config_file.load(options.config, ports)
    loop = SwitchLoop(Bridge(ports, settings, time.monotonic(), priority), options.control)
    log([f"ready on {', '.join(options.interfaces)}; spanning tree {settings.spanning_tree}"])
    return loop


def main(arguments: list[str] | None = None) -> int:
    """Run the switch until it is stopped, and return the exit status."""
    try:
        loop = _start(_parser().parse_intermixed_args(arguments))
    except PermissionError:
        message = "raw sockets need CAP_NET_RAW; run it in a lab, or with sudo"
        print(f"lab-switch: {message}", file=sys.stderr)
        return 2
    except (ValueError, OSError) as error:
        print(f"lab-switch: {error}", file=sys.stderr)
        return 2
    loop.run()
    return 0
