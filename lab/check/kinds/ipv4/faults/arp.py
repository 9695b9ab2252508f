"""Mistakes in ARP, and in its cache."""

from dataclasses import replace
from functools import partial
from typing import Any

from lab.check.engine.model import Fault, Hang, Output, Rule, faults
from lab.check.harness.trace import Send
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import Port, Waiting
from lab.check.kinds.ipv4.model.router import Router


def _static_table(m: Router, right: Rule, port: Port, frame: bytes) -> None:
    m.cache = m.neighbours_macs()
    if frame[12:14] != fields.ARP_TYPE:
        right(port, frame)


def _gleans(m: Router, right: Rule, port: Port, packet: bytes) -> None:
    if m.cause:
        m.cache.setdefault(packet[12:16], m.cause.data[6:12])
    right(port, packet)


def _keeps(most: int, m: Router, right: Rule, address: bytes, mac: bytes) -> None:
    right(address, mac)
    m.cache = {address: mac} if most else {}


def _loses_first_entry(m: Router, right: Rule, address: bytes, mac: bytes) -> None:
    right(address, mac)
    if m.history[roles.LEARNED] == 1:
        m.cache.pop(address, None)


def _queues_by_destination(m: Router, right: Rule, port: Port, hop: bytes, output: Output) -> None:
    is_known = hop in m.cache or output.role is not roles.FORWARDED
    right(port, hop if is_known else fields.DESTINATION.of(output.data), output)


def _asks_everywhere(m: Router, right: Rule, port: Port, hop: bytes) -> Any:
    return {other: right(other, hop) for other in m.ports}[port]


def _compares_only(part: slice) -> tuple[Rule, ...]:
    """The cache is searched from either end, for a part of the address."""

    def search(order: Rule, m: Router, _right: Rule, hop: bytes, _output: Output) -> bytes | None:
        return next((m.cache[ip] for ip in order(m.cache) if ip[part] == hop[part]), None)

    return partial(search, iter), partial(search, reversed)


def _asks_one_at_a_time(m: Router, right: Rule, port: Port, hop: bytes) -> Any:
    return m.request(roles.ARP_REQUEST, port, hop) if m.queue else right(port, hop)


def _points_into_buffer(m: Router, right: Rule, hop: bytes, output: Output) -> bytes | None:
    """The MAC was at this place in the ARP reply, and the current frame is there now."""
    return output.frame[22:28] if right(hop, output) else None


def _keeps_lock(m: Router, right: Rule, lost: list[Waiting]) -> None:
    right(lost)
    vars(m)["send_to"] = _hang


def _hang(*_arguments: object) -> None:
    raise Hang


def _silent_timer(m: Router, right: Rule, output: Output) -> None:
    is_timer = not isinstance(m.current, Send)
    right(
        replace(output, data=b"") if is_timer and output.role.sort in ("arp", "error") else output
    )


_ASKS_FOR_DESTINATION = "asks ARP for the packet's destination, and not for the route's next hop"
_STATIC = "The assignment asks for ARP: answer requests, and ask for each next hop (RFC 826)."
FAULTS: list[Fault] = [
    *faults(Router.receive, {"has a static table of MACs, and no ARP": _static_table}, _STATIC),
    *faults(Router.receive_ip, {"learns MACs from IP packets": _gleans}, is_allowed=True),
    *faults(
        Router.receive_arp,
        {
            "ignores an ARP frame of 42 bytes, and takes one that is padded to 60": (
                lambda m, right, port, frame: right(port, frame if len(frame) >= 60 else b"")
            ),
            "ignores an ARP frame that is padded to 60 bytes": (
                lambda m, right, port, frame: right(port, frame if len(frame) < 60 else b"")
            ),
        },
    ),
    *faults(
        Router.receive_arp,
        {
            "answers every ARP request with its own address, whatever address is asked for": (
                lambda m, right, port, frame: right(
                    port, fields.put(frame, 38, port.ip)[: len(frame)]
                )
            )
        },
        "Answer a request only if its target is the address of the receiving interface.",
    ),
    *faults(
        Router.opcode,
        {
            "compares the opcode of ARP in the wrong byte order": (
                lambda m, right, frame: {0x100: 1, 0x200: 2}.get(right(frame), 0),
                lambda m, right, frame: {0x100: 1, 2: 2}.get(right(frame), 0),
                lambda m, right, frame: {1: 1, 0x200: 2}.get(right(frame), 0),
            ),
        },
    ),
    *faults(
        Router.answers_for,
        {
            "answers ARP for the address of another of its interfaces": (
                lambda m, right, port, target: m.is_own_address(target)
            ),
            "answers ARP for the address of another machine": (
                lambda *_: True,
                lambda m, right, port, target: target != m.cause.data[28:32],
            ),
        },
    ),
    *faults(
        Router.learns_from,
        {
            "learns MACs from ARP requests too": (
                lambda m, right, opcode, is_for_us, sender: (
                    right(opcode, is_for_us, sender) or is_for_us
                )
            )
        },
        is_allowed=True,
    ),
    *faults(
        Router.learns_from,
        {
            "keeps a neighbour's old MAC when the neighbour announces a new one": (
                lambda m, right, opcode, is_for_us, _: opcode == 2 or is_for_us
            )
        },
    ),
    *faults(
        Router.learn,
        {
            "asks again for a neighbour that has just answered": partial(_keeps, 0),
            "forgets one neighbour's MAC when it learns another's": partial(_keeps, 1),
            "never finds the first entry of its ARP cache": _loses_first_entry,
        },
    ),
    *faults(
        Router.learn,
        {
            "keeps a neighbour's old MAC when an ARP reply has a new one": (
                lambda m, right, address, mac: right(address, m.cache.get(address, mac))
            )
        },
        "If the sender is in the cache already, replace its MAC, and add no entry (RFC 826).",
    ),
    *faults(
        Router.cached_mac,
        {
            "looks for the destination in its ARP cache, and not for the next hop": (
                lambda m, right, hop, out: right(fields.DESTINATION.of(out.data), out)
            ),
            "uses one neighbour's MAC for every next hop": (
                lambda m, *_: next(iter(m.cache.values()), None),
                lambda m, *_: next(reversed(m.cache.values()), None),
            ),
            "uses one MAC for all the neighbours on a subnet": _compares_only(slice(3)),
            "compares only the last byte of an address in its ARP cache": _compares_only(
                slice(3, 4)
            ),
            "keeps a pointer into its receive buffer in place of a MAC": _points_into_buffer,
        },
    ),
    *faults(
        Router.next_hop,
        {
            _ASKS_FOR_DESTINATION: lambda m, right, route, destination: destination,
            "has the next hop in the wrong byte order when it asks ARP for it": (
                lambda m, right, route, destination: right(route, destination)[::-1]
            ),
            "asks ARP for 0.0.0.0 when the destination is on the link": (
                lambda m, right, route, destination: route.gateway or bytes(4)
            ),
        },
    ),
    *faults(
        Router.send_to,
        {_ASKS_FOR_DESTINATION: _queues_by_destination},
        "Queue the packet for the route's next hop, and ask for that (RFC 1812 5.2.4.3).",
    ),
    *faults(
        Router.ask,
        {
            "sends each ARP request out of every interface": _asks_everywhere,
            "asks for the next hop on the link that the packet came in by": (
                lambda m, right, port, hop: right(m.port(m.cause.interface), hop)
            ),
        },
    ),
    *faults(
        Router.ask,
        {"asks for no other next hop while a packet waits in its queue": _asks_one_at_a_time},
        "Each unknown next hop needs its own ARP request, also while others have not answered.",
    ),
    *faults(
        Router.emit,
        {"does nothing about an ARP request that gets no answer": _silent_timer},
        "A timer repeats the request once a second, and then sends ICMP host unreachable.",
    ),
    *faults(Router.give_up, {"forwards nothing after it has sent host unreachable": _keeps_lock}),
]
