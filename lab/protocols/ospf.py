"""This module decides whether OSPF has converged, and configures daemons for OSPF.

The lab's own routers report their neighbours, the work that they have left, and a digest of their
databases (see `convergence/builtin.py`). Of another program the lab sees only the frames. Such a
program has converged when it has sent no new LSA for as long as its timers may delay one.
"""

import math
from collections.abc import Callable, Iterator, Mapping

from lab.convergence import builtin
from lab.protocols.support import (
    ProtocolSupport,
    ProtocolView,
    RouterReader,
    RoutingVerdict,
    ip_message,
    ip_pattern,
)
from lab.topology.model import Interface, Node, Topology
from router.ospf.entry import OSPF
from router.routing import ConvergenceState
from router.wire import ethernet, ipv4, lsa, ospf
from router.wire.address import format_ip
from router.wire.lsa import LsaKey

_OTHERS_DELAY = OSPF.settings.min_interval + 1
"""Another program may keep the RFC's pause between two LSAs, and then needs time to compute."""


class OspfSupport(ProtocolSupport):
    """OspfSupport judges the lab's own routers and external programs that speak OSPF."""

    min_poll_seconds = 0.015
    timers = ("hello", "dead", "retransmit", "min_interval", "spf_delay")
    frame_pattern = ip_pattern(ospf.IP_PROTOCOL)

    def acceptor(self, topology: Topology) -> Callable[[Interface, Interface], bool]:
        point_to_point = topology.point_to_point_interfaces()

        def accepts(receiver: Interface, sender: Interface) -> bool:
            near, far = receiver.address, sender.address
            if not (near and far and far.ip in near.network and near.ip in far.network):
                return False
            return near.network == far.network or {receiver, sender} <= point_to_point

        return accepts

    def timeout(self, topology: Topology, states: Mapping[str, ConvergenceState]) -> float:
        settings = topology.settings_of(OSPF)
        has_loss = any(link.impairment.loss for link in topology.links)
        retransmissions = 30 if has_loss else 4
        return 4 * (settings.dead + settings.min_interval) + retransmissions * settings.retransmit

    def judge(self, view: ProtocolView) -> RoutingVerdict:
        verdict = RoutingVerdict(builtin.problems(view.adjacency, view.states, view.builtin_macs))
        settings = view.adjacency.topology.settings_of(OSPF)
        detection_seconds = settings.dead + settings.hello
        for near, far in builtin.missing_neighbours(view.adjacency, view.states):
            if far.mac not in view.builtin_macs:
                text = f"{near.node} does not have {far.node} as an OSPF neighbour"
                verdict.notes.append(f"{text}; `lab logs {near.node}` may say why")
                if view.seconds_waited < detection_seconds:
                    verdict.problems[near.node] = text
        beside_others = [
            name
            for name, state in view.states.items()
            if any(mac not in view.builtin_macs for _, mac in state["neighbours"])
        ]
        if view.seconds_since_failure < detection_seconds:
            for name in (*beside_others, *view.sniffed):
                verdict.problems[name] = f"{name} may not have noticed the last failure yet"
        for name, routes in view.sniffed.items():
            # After its start, a program may first wait to elect a designated router.
            has_sent = any(routes.advertised.values())
            if routes.seconds_since_change < _OTHERS_DELAY + (0 if has_sent else settings.dead):
                verdict.problems[name] = f"{name} may still send new LSAs"
        return verdict

    def compare(self, view: ProtocolView, reader: RouterReader) -> dict[str, str]:
        mismatches = builtin.digest_mismatches(view.adjacency, reader.digests())
        return {name: f"{name} and a neighbour have different databases" for name in mismatches}

    def sniff(self, frame: bytes) -> list[tuple[LsaKey, int]]:
        body = ospf.parse(ip_message(frame)).body
        headers = map(lsa.parse_header, body.lsas) if isinstance(body, ospf.LsUpdate) else ()
        return [(header.key, 0 if header.is_max_age else header.sequence) for header in headers]

    def keepalive_bytes(self, routers: int) -> int:
        hello = ospf.Hello(0, 0, 0, 0, 0, 0, 0, neighbours=range(routers - 1))
        packet = ospf.build(ospf.OspfPacket(0, 0, hello))
        return ethernet.HEADER_SIZE + ipv4.MIN_HEADER + len(packet)

    def frr_config(self, topology: Topology, router: Node) -> Iterator[str]:
        settings, point_to_point = topology.settings_of(OSPF), topology.point_to_point_interfaces()
        for interface in router.interfaces:
            yield f"interface {interface.name}"
            yield f" ip ospf area {format_ip(settings.area)}"
            yield f" ip ospf cost {interface.options.cost}"
            yield f" ip ospf priority {interface.options.priority}"
            yield f" ip ospf hello-interval {settings.hello}"
            yield f" ip ospf dead-interval {settings.dead}"
            yield f" ip ospf retransmit-interval {math.ceil(settings.retransmit)}"
            if interface in point_to_point:
                yield " ip ospf network point-to-point"
            if interface.passive:
                yield " ip ospf passive"
        yield "interface lo"
        yield f" ip ospf area {format_ip(settings.area)}"
        yield "router ospf"
        yield " log-adjacency-changes"
        yield f" timers throttle spf {_milliseconds(settings.spf_delay)} 50 500"
        yield f" timers throttle lsa all {min(_milliseconds(settings.min_interval), 5000)}"
        yield f" timers lsa min-arrival {min(_milliseconds(settings.min_arrival), 5000)}"
        yield " redistribute kernel"

    def bird_config(self, topology: Topology, router: Node) -> Iterator[str]:
        settings, point_to_point = topology.settings_of(OSPF), topology.point_to_point_interfaces()
        yield "protocol ospf v2 {"
        yield "  ipv4 { import all; export where source = RTS_INHERIT; };"
        yield f"  area {format_ip(settings.area)} {{"
        retransmit = max(2, math.ceil(settings.retransmit))  # BIRD accepts no shorter time.
        timers = f"hello {settings.hello}; dead {settings.dead}; wait {settings.dead};"
        for interface in router.interfaces:
            options = f"cost {interface.options.cost};"
            if interface.passive:
                options += " stub;"
            else:
                options += f" {timers} retransmit {retransmit};"
                options += f" priority {interface.options.priority};"
            if interface in point_to_point:
                options += " type ptp;"
            yield f'    interface "{interface.name}" {{ {options} }};'
        yield '    interface "lo" { stub; };'
        yield "  };"
        yield "}"


SUPPORT = OspfSupport(OSPF)


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)
