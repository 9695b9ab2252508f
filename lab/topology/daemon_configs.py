"""This module gives each router that has a `daemon` the files which that daemon needs.

If the user gave no configuration, the lab writes one for RIP or OSPF. It has short timers, so that
a lesson need not wait. The daemon advertises all the router's subnets, and also the static routes
that the topology gives the router.
"""

import math
import re
from collections.abc import Iterator
from ipaddress import IPv4Address

from lab.common.errors import LabError
from lab.topology import services
from lab.topology.machine import Daemon, MachineFile
from lab.topology.model import Node, RoutingMode, Topology
from router.rip.settings import RipSettings

CONFIG_PATHS = {Daemon.FRR: "/etc/frr/frr.conf", Daemon.BIRD: "/etc/bird/bird.conf"}
QUICK_RIP = RipSettings(update=5, timeout=15, garbage=10)
"""FRR accepts no timer of RIP that is shorter than 5 s."""
_OSPF_HELLO_SECONDS = 1
_OSPF_RETRANSMIT_SECONDS = 2
_OSPF_DEAD_SECONDS = 4

# FRR has one process for each protocol, and starts only those that /etc/frr/daemons lists.
_FRR_DAEMONS_PATH = "/etc/frr/daemons"
_FRR_PROCESS_BY_COMMAND = {
    "router rip": "ripd",
    "router ripng": "ripngd",
    "router ospf": "ospfd",
    "router ospf6": "ospf6d",
    "router bgp": "bgpd",
    "router isis": "isisd",
    "router openfabric": "fabricd",
    "router babel": "babeld",
    "router eigrp": "eigrpd",
    "mpls ldp": "ldpd",
    "bfd": "bfdd",
}
_FRR_PROCESSES_FOR_TYPING = ("ripd", "ospfd", "bgpd")
"""These run if the configuration has no protocol, so that a student can add one in vtysh."""


def add(topology: Topology) -> None:
    """Add the daemons' files to the routers' machines. Raise `LabError` if a daemon is missing."""
    for number, router in enumerate(topology.routers, 1):
        machine, daemon = router.machine, router.daemon
        if not (machine and daemon):
            continue
        service = services.BY_NAME[daemon.value]
        if not service.is_installed:
            raise LabError(f"{router.name} runs {daemon.name}, but {service.advice}")
        path = CONFIG_PATHS[daemon]
        if path not in machine.files:
            if router.speaks_rip and topology.rip == RipSettings():
                topology.rip = QUICK_RIP
            write = _frr_config if daemon is Daemon.FRR else _bird_config
            # The router's number is an id that is unique, even if the router has no address.
            lines = write(router, IPv4Address(number), topology.rip)
            machine.files[path] = MachineFile("".join(f"{line}\n" for line in lines).encode())
        if daemon is Daemon.FRR and _FRR_DAEMONS_PATH not in machine.files:
            config = machine.files[path].data.decode(errors="replace")
            machine.files[_FRR_DAEMONS_PATH] = MachineFile(_frr_daemons(config).encode())


def _frr_daemons(config: str) -> str:
    """Return the text of /etc/frr/daemons that starts the processes which a configuration needs."""
    needed = [
        process
        for command, process in _FRR_PROCESS_BY_COMMAND.items()
        if re.search(rf"^\s*{command}(\s|$)", config, re.MULTILINE)
    ]
    return "".join(f"{process}=yes\n" for process in needed or _FRR_PROCESSES_FOR_TYPING)


def _frr_config(router: Node, router_id: IPv4Address, rip: RipSettings) -> Iterator[str]:
    yield f"hostname {router.hostname}"
    yield "log syslog informational"
    if router.routing is RoutingMode.OSPF:
        for interface in router.interfaces:
            yield f"interface {interface.name}"
            yield " ip ospf area 0"
            yield f" ip ospf hello-interval {_OSPF_HELLO_SECONDS}"
            yield f" ip ospf dead-interval {_OSPF_DEAD_SECONDS}"
            yield f" ip ospf retransmit-interval {_OSPF_RETRANSMIT_SECONDS}"
            if interface.passive:
                yield " ip ospf passive"
        yield "interface lo"
        yield " ip ospf area 0"
        yield "router ospf"
        yield f" ospf router-id {router_id}"
        yield " log-adjacency-changes"
        yield " timers throttle spf 0 50 500"
        yield " timers throttle lsa all 200"
        yield " timers lsa min-arrival 0"
        yield " redistribute kernel"
    elif router.routing is RoutingMode.RIP:
        for interface in router.interfaces:
            yield f"interface {interface.name}"
            yield {
                "poison": " ip rip split-horizon poisoned-reverse",
                "simple": " ip rip split-horizon",
                "off": " no ip rip split-horizon",
            }[rip.split_horizon]
        yield "router rip"
        yield " timers basic {} {} {}".format(*_rip_timers(rip, shortest=5))
        for interface in router.interfaces:
            if not interface.passive:
                yield f" network {interface.name}"
        yield " redistribute connected"
        yield " redistribute kernel"


def _bird_config(router: Node, router_id: IPv4Address, rip: RipSettings) -> Iterator[str]:
    yield "log syslog all;"
    yield f"router id {router_id};"
    yield "protocol device { }"
    yield "protocol kernel { learn; ipv4 { import all; export where source != RTS_DEVICE; }; }"
    if router.routing is RoutingMode.OSPF:
        yield "protocol ospf v2 {"
        yield "  ipv4 { import all; export where source = RTS_INHERIT; };"
        yield "  area 0 {"
        timers = (
            f"hello {_OSPF_HELLO_SECONDS}; dead {_OSPF_DEAD_SECONDS}; wait {_OSPF_DEAD_SECONDS}; "
            f"retransmit {_OSPF_RETRANSMIT_SECONDS};"
        )
        for interface in router.interfaces:
            options = "stub;" if interface.passive else timers
            yield f'    interface "{interface.name}" {{ {options} }};'
        yield '    interface "lo" { stub; };'
        yield "  };"
        yield "}"
    elif router.routing is RoutingMode.RIP:
        yield "protocol direct { ipv4; }"
        yield "protocol rip {"
        yield "  ipv4 { import all; export all; };"
        timers = "update time {}; timeout time {}; garbage time {};".format(*_rip_timers(rip, 1))
        split_horizon = {
            "poison": "poison reverse yes;",
            "simple": "poison reverse no;",
            "off": "split horizon no;",
        }[rip.split_horizon]
        for interface in router.interfaces:
            if not interface.passive:
                yield f'  interface "{interface.name}" {{ {timers} {split_horizon} }};'
        yield "}"


def _rip_timers(rip: RipSettings, shortest: int) -> list[int]:
    """Return the update, timeout and garbage timers in whole seconds, as the daemons need them.

    If one is shorter than the daemon allows, all become longer by the same factor.
    """
    timers = (rip.update, rip.timeout, rip.garbage)
    factor = max(1, shortest / min(timers))
    return [math.ceil(round(seconds * factor, 6)) for seconds in timers]
