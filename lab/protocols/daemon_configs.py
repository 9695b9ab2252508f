"""This module gives each router that has a `daemon` the files which that daemon needs.

If the user gave no configuration, the lab writes one for the router's protocols. The daemon
advertises all the router's subnets, and also the static routes that the topology gives the router.
"""

import re
from collections.abc import Iterator
from ipaddress import IPv4Address

from lab.common.errors import LabError
from lab.protocols import support_for
from lab.topology import services
from lab.topology.machine import CONFIG_PATHS, Daemon, MachineFile
from lab.topology.model import Node, Topology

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
            for support in map(support_for, router.routing.protocols):
                protocol = support.protocol
                if support.daemon_settings and topology.settings_of(protocol) == protocol.settings:
                    topology.settings[protocol.name] = support.daemon_settings
            write = _frr_config if daemon is Daemon.FRR else _bird_config
            # The router's number is an id that is unique, even if the router has no address.
            lines = write(topology, router, IPv4Address(number))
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


def _frr_config(topology: Topology, router: Node, router_id: IPv4Address) -> Iterator[str]:
    yield f"hostname {router.hostname}"
    yield "log syslog informational"
    yield f"ip router-id {router_id}"
    for protocol in router.routing.protocols:
        yield from support_for(protocol).frr_config(topology, router)


def _bird_config(topology: Topology, router: Node, router_id: IPv4Address) -> Iterator[str]:
    yield "log syslog all;"
    yield f"router id {router_id};"
    yield "protocol device { }"
    yield "protocol kernel { learn; ipv4 { import all; export where source != RTS_DEVICE; }; }"
    for protocol in router.routing.protocols:
        yield from support_for(protocol).bird_config(topology, router)
