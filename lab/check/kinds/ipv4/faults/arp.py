"""Mistakes in ARP, in its cache, and in the queue of packets that wait for it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from lab.check.engine.model import Crash, Fault, Hang, Output, Role, faults
from lab.check.harness.trace import Send
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import Port, Waiting
from lab.check.kinds.ipv4.model.router import Router

Rule = Callable[..., Any]
Split = tuple[list[Waiting], list[Waiting]]
_OVERWRITTEN = Role("a packet that waited for ARP", roles.WAITED.cause, roles.WAITED.should, "arp")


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


def _asks_everywhere(m: Router, right: Rule, port: Port, hop: bytes) -> Any:
    return {other: right(other, hop) for other in m.ports}[port]


def _only_the_newest(m: Router, _right: Rule, waiting: Waiting) -> None:
    m.queue = [*(other for other in m.queue if other.hop != waiting.hop), waiting]


def _shares_one_buffer(keeps_length: bool, m: Router, right: Rule, new: Waiting) -> None:
    for place, old in enumerate(m.queue):
        size = len((old if keeps_length else new).output.data)
        data = old.output.data[:12] + (new.output.data + old.output.data[len(new.output.data) :])[12:size]
        m.queue[place] = old._replace(output=replace(old.output, data=data))
    right(new)


def _head_only(m: Router, _right: Rule, address: bytes) -> Split:
    count = next((n for n, w in enumerate(m.queue) if w.hop != address), len(m.queue))
    return m.queue[:count], m.queue[count:]


def _one_only(m: Router, right: Rule, address: bytes) -> Split:
    first = right(address)[0][:1]
    return first, [waiting for waiting in m.queue if waiting not in first]


def _every_second(is_kept: bool, m: Router, right: Rule, address: bytes) -> Split:
    leaving = right(address)[0][::2]
    rest = [waiting for waiting in m.queue if waiting not in leaving]
    return leaving, rest if is_kept else right(address)[1]


def _loses_the_next(m: Router, _right: Rule, address: bytes) -> Split:
    leaving: list[Waiting] = []
    kept: list[Waiting] = []
    for waiting in (queue := iter(m.queue)):
        (leaving if waiting.hop == address else kept).append(waiting)
        if waiting.hop == address:
            next(queue, None)
    return leaving, kept


def _fails_on_others(end: type[Crash], m: Router, right: Rule, address: bytes) -> Any:
    """The packets before the first one of another next hop still leave."""
    ready, others = _head_only(m, right, address)
    for waiting in ready if others else ():
        m.release(waiting, m.cache[address])
    if others:
        raise end
    return right(address)


def _by_destination(m: Router, _right: Rule, address: bytes) -> Split:
    leaving = [w for w in m.queue if fields.DESTINATION.of(w.output.data) == address]
    return leaving, [waiting for waiting in m.queue if waiting not in leaving]


def _overwritten(m: Router, _right: Rule, waiting: Waiting, mac: bytes) -> None:
    reply = m.cause.data[12:42] if m.cause else b""
    frame = (mac + waiting.port.mac + reply).ljust(len(waiting.output.data), b"\0")
    m.emit(m.output(_OVERWRITTEN, waiting.port.name, frame, fields.ARP_REPLY))


def _points_into_buffer(m: Router, right: Rule, hop: bytes, output: Output) -> bytes | None:
    """The MAC was at this place in the ARP reply, and the current frame is there now."""
    return output.frame[22:28] if right(hop, output) else None


def _receives_into_queued(only_shrinks: bool, m: Router, right: Rule, output: Output) -> None:
    """After a packet has left the queue, later frames have only as much room as it had."""
    room = m.memory.get("room", math.inf)
    if output.role is roles.WAITED:
        m.memory["room"] = min(room if only_shrinks else math.inf, len(output.data))
    elif output.role is roles.FORWARDED and len(output.data) > room:
        output = replace(output, length=room)
    right(output)


def _keeps_lock(m: Router, right: Rule, lost: list[Waiting]) -> None:
    right(lost)
    vars(m)["send_to"] = _hang


def _hang(*_arguments: object) -> None:
    raise Hang


def _drops_after_giving_up(m: Router, right: Rule, port: Port, hop: bytes, output: Output) -> None:
    if not m.history[roles.ERRORS[3, 1]]:
        right(port, hop, output)


def _silent_timer(m: Router, right: Rule, output: Output) -> None:
    is_timer = not isinstance(m.current, Send)
    right(
        replace(output, data=b"") if is_timer and output.role.sort in ("arp", "error") else output
    )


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
        },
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
            "uses one MAC for all the neighbours on a subnet": tuple(
                lambda m, right, hop, out, order=order: next(
                    (m.cache[ip] for ip in order(m.cache) if ip[:3] == hop[:3]), None
                )
                for order in (iter, reversed)
            ),
            "keeps a pointer into its receive buffer in place of a MAC": _points_into_buffer,
        },
    ),
    *faults(
        Router.next_hop,
        {
            "asks ARP for the packet's destination, and not for the route's next hop": (
                lambda m, right, route, destination: destination
            ),
            "has the next hop in the wrong byte order when it asks ARP for it": (
                lambda m, right, route, destination: right(route, destination)[::-1]
            ),
            "asks ARP for 0.0.0.0 when the destination is on the link": (
                lambda m, right, route, destination: route.gateway or bytes(4)
            ),
        },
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
        Router.enqueue,
        {
            "keeps only the newest of the packets that wait for a next hop": _only_the_newest,
            "keeps only the first of the packets that wait": (
                lambda m, right, new: m.queue or right(new),
                lambda m, right, new: any(w.hop == new.hop for w in m.queue) or right(new),
            ),
        },
    ),
    *faults(
        Router.enqueue,
        {
            "keeps all the packets that wait in one buffer, so that each overwrites the others": (
                partial(_shares_one_buffer, True),
                partial(_shares_one_buffer, False),
                lambda m, right, new: vars(m).update(queue=[new] * (len(m.queue) + 1)),
            )
        },
        "Give each packet in the queue its own copy on the heap, and not a pointer to a variable.",
    ),
    *faults(
        Router.split_queue,
        {
            "sends only one waiting packet for each ARP reply": _one_only,
            "looks only at the head of its queue when an ARP reply comes": _head_only,
            "skips every second packet in its queue, as if it took two out for each one sent": (
                partial(_every_second, False),
                partial(_every_second, True),
                _loses_the_next,
            ),
            "sends the packets that wait for another neighbour to the one that has answered": (
                lambda m, *_: (m.queue, [])
            ),
            "throws away the packets that wait for other neighbours when one answers": (
                lambda m, right, address: (right(address)[0], [])
            ),
            "leaves packets in its queue after sending them, and sends them again": (
                lambda m, right, address: (right(address)[0], m.queue)
            ),
            "releases a packet only if the ARP reply is from the packet's destination": (
                _by_destination
            ),
            "crashes on an ARP reply if a packet in its queue still has no MAC": (
                partial(_fails_on_others, Crash)
            ),
            "loops for ever on an ARP reply if a packet in its queue still has no MAC, as when it "
            "puts packets back into the queue that it is emptying": partial(_fails_on_others, Hang),
        },
    ),
    *faults(
        Router.release,
        {"queues a pointer to its receive buffer, and so sends the reply's bytes": _overwritten},
    ),
    *faults(
        Router.emit,
        {
            "cuts later frames to the size of a packet that waited for ARP": (
                partial(_receives_into_queued, True),
                partial(_receives_into_queued, False),
            )
        },
        "Do not point the receive buffer, or its length, at a packet from the queue.",
    ),
    *faults(
        Router.emit,
        {"does nothing about an ARP request that gets no answer": _silent_timer},
        "A timer repeats the request once a second, and then sends ICMP host unreachable.",
    ),
    *faults(Router.give_up, {"forwards nothing after it has sent host unreachable": _keeps_lock}),
    *faults(
        Router.send_to,
        {"forwards nothing after it has sent host unreachable": _drops_after_giving_up},
        "Release every lock on each way out of the timer's code.",
    ),
]
