"""Mistakes in ARP, and in its cache."""

from dataclasses import replace
from functools import partial
from typing import Any

from lab.check.engine.model import ExpectedOutput, Fault, Hang, Rule, make_faults
from lab.check.harness.trace import Send
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import ArpQueueEntry, ModelPort
from lab.check.kinds.ipv4.model.router import RouterModel


def _static_table(m: RouterModel, right: Rule, port: ModelPort, frame: bytes) -> None:
    m.arp_cache = m.neighbours_macs()
    if frame[12:14] != fields.ARP_TYPE:
        right(port, frame)


def _gleans(m: RouterModel, right: Rule, port: ModelPort, packet: bytes) -> None:
    if m.cause:
        m.arp_cache.setdefault(packet[12:16], m.cause.data[6:12])
    right(port, packet)


def _keeps(most: int, m: RouterModel, right: Rule, address: bytes, mac: bytes) -> None:
    right(address, mac)
    m.arp_cache = {address: mac} if most else {}


def _loses_first_entry(m: RouterModel, right: Rule, address: bytes, mac: bytes) -> None:
    right(address, mac)
    if m.role_counts[roles.ARP_REPLY_RECEIVED] == 1:
        m.arp_cache.pop(address, None)


def _queues_by_destination(
    m: RouterModel, right: Rule, port: ModelPort, hop: bytes, output: ExpectedOutput
) -> None:
    is_known = hop in m.arp_cache or output.role is not roles.FORWARDED
    right(port, hop if is_known else fields.DESTINATION.extract(output.data), output)


def _asks_everywhere(m: RouterModel, right: Rule, port: ModelPort, hop: bytes) -> Any:
    return {other: right(other, hop) for other in m.ports}[port]


def _compares_only(part: slice) -> tuple[Rule, ...]:
    """The cache is searched from either end, for a part of the address."""

    def search(
        order: Rule, m: RouterModel, _right: Rule, hop: bytes, _output: ExpectedOutput
    ) -> bytes | None:
        return next((m.arp_cache[ip] for ip in order(m.arp_cache) if ip[part] == hop[part]), None)

    return partial(search, iter), partial(search, reversed)


def _asks_one_at_a_time(m: RouterModel, right: Rule, port: ModelPort, hop: bytes) -> Any:
    return m.build_arp_request(roles.ARP_REQUEST, port, hop) if m.queue else right(port, hop)


def _points_into_buffer(
    m: RouterModel, right: Rule, hop: bytes, output: ExpectedOutput
) -> bytes | None:
    """The MAC was at this place in the ARP reply, and the current frame is there now."""
    return output.wire_bytes[22:28] if right(hop, output) else None


def _keeps_lock(m: RouterModel, right: Rule, lost: list[ArpQueueEntry]) -> None:
    right(lost)
    vars(m)["send_to_next_hop"] = _hang


def _hang(*_arguments: object) -> None:
    raise Hang


def _silent_timer(m: RouterModel, right: Rule, output: ExpectedOutput) -> None:
    is_timer = not isinstance(m.current_step, Send)
    right(
        replace(output, data=b"")
        if is_timer and output.role.category in ("arp", "error")
        else output
    )


_ASKS_FOR_DESTINATION = "asks ARP for the packet's destination, and not for the route's next hop"
_STATIC = "The assignment asks for ARP: answer requests, and ask for each next hop (RFC 826)."
FAULTS: list[Fault] = [
    *make_faults(
        RouterModel.receive, {"has a static table of MACs, and no ARP": _static_table}, _STATIC
    ),
    *make_faults(RouterModel.receive_ip, {"learns MACs from IP packets": _gleans}, is_allowed=True),
    *make_faults(
        RouterModel.receive_arp,
        {
            "ignores an ARP frame of 42 bytes, and takes one that is padded to 60": (
                lambda m, right, port, frame: right(port, frame if len(frame) >= 60 else b"")
            ),
            "ignores an ARP frame that is padded to 60 bytes": (
                lambda m, right, port, frame: right(port, frame if len(frame) < 60 else b"")
            ),
        },
    ),
    *make_faults(
        RouterModel.receive_arp,
        {
            "answers every ARP request with its own address, whatever address is asked for": (
                lambda m, right, port, frame: right(
                    port, fields.overwrite(frame, 38, port.ip)[: len(frame)]
                )
            )
        },
        "Answer a request only if its target is the address of the receiving interface.",
    ),
    *make_faults(
        RouterModel.arp_opcode,
        {
            "compares the opcode of ARP in the wrong byte order": (
                lambda m, right, frame: {0x100: 1, 0x200: 2}.get(right(frame), 0),
                lambda m, right, frame: {0x100: 1, 2: 2}.get(right(frame), 0),
                lambda m, right, frame: {1: 1, 0x200: 2}.get(right(frame), 0),
            ),
        },
    ),
    *make_faults(
        RouterModel.answers_arp_for,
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
    *make_faults(
        RouterModel.learns_from,
        {
            "learns MACs from ARP requests too": (
                lambda m, right, opcode, is_for_us, sender: (
                    right(opcode, is_for_us, sender) or is_for_us
                )
            )
        },
        is_allowed=True,
    ),
    *make_faults(
        RouterModel.learns_from,
        {
            "keeps a neighbour's old MAC when the neighbour announces a new one": (
                lambda m, right, opcode, is_for_us, _: opcode == 2 or is_for_us
            )
        },
    ),
    *make_faults(
        RouterModel.learn_mac,
        {
            "asks again for a neighbour that has just answered": partial(_keeps, 0),
            "forgets one neighbour's MAC when it learns another's": partial(_keeps, 1),
            "never finds the first entry of its ARP cache": _loses_first_entry,
        },
    ),
    *make_faults(
        RouterModel.learn_mac,
        {
            "keeps a neighbour's old MAC when an ARP reply has a new one": (
                lambda m, right, address, mac: right(address, m.arp_cache.get(address, mac))
            )
        },
        "If the sender is in the cache already, replace its MAC, and add no entry (RFC 826).",
    ),
    *make_faults(
        RouterModel.cached_mac,
        {
            "looks for the destination in its ARP cache, and not for the next hop": (
                lambda m, right, hop, out: right(fields.DESTINATION.extract(out.data), out)
            ),
            "uses one neighbour's MAC for every next hop": (
                lambda m, *_: next(iter(m.arp_cache.values()), None),
                lambda m, *_: next(reversed(m.arp_cache.values()), None),
            ),
            "uses one MAC for all the neighbours on a subnet": _compares_only(slice(3)),
            "compares only the last byte of an address in its ARP cache": _compares_only(
                slice(3, 4)
            ),
            "keeps a pointer into its receive buffer in place of a MAC": _points_into_buffer,
        },
    ),
    *make_faults(
        RouterModel.next_hop,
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
    *make_faults(
        RouterModel.send_to_next_hop,
        {_ASKS_FOR_DESTINATION: _queues_by_destination},
        "Queue the packet for the route's next hop, and ask for that (RFC 1812 5.2.4.3).",
    ),
    *make_faults(
        RouterModel.send_arp_request,
        {
            "sends each ARP request out of every interface": _asks_everywhere,
            "asks for the next hop on the link that the packet came in by": (
                lambda m, right, port, hop: right(m.port(m.cause.interface), hop)
            ),
        },
    ),
    *make_faults(
        RouterModel.send_arp_request,
        {"asks for no other next hop while a packet waits in its queue": _asks_one_at_a_time},
        "Each unknown next hop needs its own ARP request, also while others have not answered.",
    ),
    *make_faults(
        RouterModel.emit,
        {"does nothing about an ARP request that gets no answer": _silent_timer},
        "A timer repeats the request once a second, and then sends ICMP host unreachable.",
    ),
    *make_faults(
        RouterModel.on_arp_timeout,
        {"forwards nothing after it has sent host unreachable": _keeps_lock},
    ),
]
