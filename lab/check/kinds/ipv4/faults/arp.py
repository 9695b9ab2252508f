"""These faults are mistakes in ARP and in the ARP cache."""

from dataclasses import replace
from functools import partial
from typing import Any

from lab.check.engine.model import ExpectedOutput, Fault, Hang, Rule, make_faults
from lab.check.harness.trace import Send
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import ArpQueueEntry, ModelPort
from lab.check.kinds.ipv4.model.fields import OPCODE_REPLY, OPCODE_REQUEST
from lab.check.kinds.ipv4.model.router import RouterModel

_SWAPPED_REQUEST, _SWAPPED_REPLY = 0x0100, 0x0200
"""These are the two opcodes in the wrong byte order."""


def _uses_static_table(model: RouterModel, correct: Rule, port: ModelPort, frame: bytes) -> None:
    model.arp_cache = model.neighbours_macs()
    if frame[layout.ETH_TYPE] != fields.ARP_TYPE:
        correct(port, frame)


def _learns_from_ip(model: RouterModel, correct: Rule, port: ModelPort, packet: bytes) -> None:
    if model.cause:
        model.arp_cache.setdefault(packet[layout.SOURCE_IN_IP], model.cause.data[layout.ETH_SOURCE])
    correct(port, packet)


def _needs_padding(_model: RouterModel, correct: Rule, port: ModelPort, frame: bytes) -> None:
    """Replace a frame that has no padding with an empty frame, which the correct rule drops."""
    correct(port, frame if len(frame) >= layout.MIN_FRAME_SIZE else b"")


def _rejects_padding(_model: RouterModel, correct: Rule, port: ModelPort, frame: bytes) -> None:
    correct(port, frame if len(frame) < layout.MIN_FRAME_SIZE else b"")


def _ignores_target(_model: RouterModel, correct: Rule, port: ModelPort, frame: bytes) -> None:
    """Handle the frame as if its target were the address of the receiving interface."""
    changed = fields.overwrite(frame, layout.ARP_TARGET_IP.start, port.ip)
    correct(port, changed[: len(frame)])


def _reads_opcodes(request: int, reply: int) -> Rule:
    """Return a rule that treats these two numbers as the opcodes of a request and a reply."""
    opcodes = {request: OPCODE_REQUEST, reply: OPCODE_REPLY}
    return lambda model, correct, frame: opcodes.get(correct(frame), 0)


def _caches_nothing(model: RouterModel, correct: Rule, address: bytes, mac: bytes) -> None:
    correct(address, mac)
    model.arp_cache = {}


def _caches_one_entry(model: RouterModel, correct: Rule, address: bytes, mac: bytes) -> None:
    correct(address, mac)
    model.arp_cache = {address: mac}


def _loses_first_entry(model: RouterModel, correct: Rule, address: bytes, mac: bytes) -> None:
    correct(address, mac)
    if model.role_counts[roles.ARP_REPLY_RECEIVED] == 1:
        model.arp_cache.pop(address, None)


def _queues_by_destination(
    model: RouterModel, correct: Rule, port: ModelPort, next_hop: bytes, output: ExpectedOutput
) -> None:
    """Search the cache for the next hop, but on a miss send ARP for the packet's destination."""
    if next_hop not in model.arp_cache and output.role is roles.FORWARDED:
        next_hop = output.data[layout.IP_DESTINATION]
    correct(port, next_hop, output)


def _requests_everywhere(
    model: RouterModel, correct: Rule, port: ModelPort, next_hop: bytes
) -> Any:
    requests = {other: correct(other, next_hop) for other in model.ports}
    return requests[port]


def _compares_only(part: slice) -> tuple[Rule, ...]:
    """Return two searches of the cache that compare only this part of an address.

    One starts at the oldest entry, and the other at the newest.
    """

    def search(
        model: RouterModel,
        _correct: Rule,
        next_hop: bytes,
        _output: ExpectedOutput,
        *,
        newest_first: bool,
    ) -> bytes | None:
        addresses = list(model.arp_cache)
        if newest_first:
            addresses.reverse()
        for address in addresses:
            if address[part] == next_hop[part]:
                return model.arp_cache[address]
        return None

    return partial(search, newest_first=False), partial(search, newest_first=True)


def _requests_one_at_a_time(
    model: RouterModel, correct: Rule, port: ModelPort, next_hop: bytes
) -> Any:
    if model.queue:
        return model.build_arp_request(roles.ARP_REQUEST, port, next_hop)  # It is never sent.
    return correct(port, next_hop)


def _points_into_buffer(
    _model: RouterModel, correct: Rule, next_hop: bytes, output: ExpectedOutput
) -> bytes | None:
    """Imitate a cache entry that points to the sender MAC of an ARP reply in the receive buffer.

    The current frame has overwritten that reply, so the "MAC" is now six bytes of this frame.
    """
    return output.wire_bytes[layout.ARP_SENDER_MAC] if correct(next_hop, output) else None


def _keeps_lock(model: RouterModel, correct: Rule, lost: list[ArpQueueEntry]) -> None:
    """Hang at the next use of the ARP cache, as if the timer still held the cache's lock."""
    correct(lost)
    model.send_to_next_hop = _hang  # type: ignore[method-assign]


def _hang(*_arguments: Any, **_options: Any) -> None:
    raise Hang


def _timer_sends_nothing(model: RouterModel, correct: Rule, output: ExpectedOutput) -> None:
    is_from_timer = not isinstance(model.current_step, Send)
    if is_from_timer and output.role.category in ("arp", "error"):
        output = replace(output, data=b"")  # An output with no data is a drop.
    correct(output)


_ASKS_FOR_DESTINATION = (
    "sends an ARP request for the packet's destination instead of the route's next hop"
)
FAULTS: list[Fault] = [
    *make_faults(
        RouterModel.receive,
        {"uses a static table of MACs instead of ARP": _uses_static_table},
        "This assignment requires ARP. Answer ARP requests, and send an ARP request to find the "
        "MAC of each next hop (RFC 826).",
    ),
    *make_faults(
        RouterModel.receive_ip,
        {"learns MACs from IP packets": _learns_from_ip},
        "Learn MACs only from ARP. The source MAC of an IP packet may belong to a router on the "
        "packet's path, and not to the packet's source.",
        is_allowed=True,
    ),
    *make_faults(
        RouterModel.receive_arp,
        {
            "ignores an ARP frame of 42 bytes, but accepts one that is padded to 60 bytes": (
                _needs_padding
            ),
            "ignores an ARP frame that is padded to 60 bytes": _rejects_padding,
        },
    ),
    *make_faults(
        RouterModel.receive_arp,
        {"answers every ARP request, even a request for another address": _ignores_target},
        "Answer a request only if its target is the address of the receiving interface.",
    ),
    *make_faults(
        RouterModel.arp_opcode,
        {
            "compares the ARP opcode in the wrong byte order": (
                _reads_opcodes(_SWAPPED_REQUEST, _SWAPPED_REPLY),
                _reads_opcodes(_SWAPPED_REQUEST, OPCODE_REPLY),
                _reads_opcodes(OPCODE_REQUEST, _SWAPPED_REPLY),
            ),
        },
    ),
    *make_faults(
        RouterModel.answers_arp_for,
        {
            "answers ARP on one interface for the address of another interface": (
                lambda model, correct, port, target: model.is_own_address(target)
            ),
            "answers ARP for the address of another machine": (
                lambda *_: True,
                lambda model, correct, port, target: (
                    target != model.cause.data[layout.ARP_SENDER_IP]
                ),
            ),
        },
    ),
    *make_faults(
        RouterModel.learns_from,
        {
            "learns MACs from ARP requests too": (
                lambda model, correct, opcode, is_for_us, sender: (
                    correct(opcode, is_for_us, sender) or is_for_us
                )
            )
        },
        is_allowed=True,
    ),
    *make_faults(
        RouterModel.learns_from,
        {
            "keeps a neighbour's old MAC when the neighbour's ARP request has a new MAC": (
                lambda model, correct, opcode, is_for_us, _: opcode == OPCODE_REPLY or is_for_us
            )
        },
    ),
    *make_faults(
        RouterModel.learn_mac,
        {
            "asks again for the MAC of a neighbour that has just answered": _caches_nothing,
            "forgets one neighbour's MAC when it learns the MAC of another": _caches_one_entry,
            "never finds the first entry of its ARP cache": _loses_first_entry,
        },
    ),
    *make_faults(
        RouterModel.learn_mac,
        {
            "keeps a neighbour's old MAC when an ARP reply has a new MAC": (
                lambda model, correct, address, mac: correct(
                    address, model.arp_cache.get(address, mac)
                )
            )
        },
        "If the sender is already in the cache, replace its MAC. Do not add a second entry "
        "(RFC 826).",
    ),
    *make_faults(
        RouterModel.cached_mac,
        {
            "searches its ARP cache for the destination instead of the next hop": (
                lambda model, correct, next_hop, output: correct(
                    output.data[layout.IP_DESTINATION], output
                )
            ),
            "uses one neighbour's MAC for every next hop": (
                lambda model, *_: next(iter(model.arp_cache.values()), None),
                lambda model, *_: next(reversed(model.arp_cache.values()), None),
            ),
            "uses one MAC for all the neighbours on a subnet": _compares_only(slice(3)),
            "compares only the last byte of an address in its ARP cache": (
                _compares_only(slice(3, 4))
            ),
            "stores a pointer into its receive buffer instead of a copy of the MAC": (
                _points_into_buffer
            ),
        },
    ),
    *make_faults(
        RouterModel.next_hop,
        {
            _ASKS_FOR_DESTINATION: lambda model, correct, route, destination: destination,
            "sends an ARP request with the next hop's address in the wrong byte order": (
                lambda model, correct, route, destination: correct(route, destination)[::-1]
            ),
            "sends an ARP request for 0.0.0.0 when the destination is on the link": (
                lambda model, correct, route, destination: route.gateway or bytes(4)
            ),
        },
    ),
    *make_faults(
        RouterModel.send_to_next_hop,
        {_ASKS_FOR_DESTINATION: _queues_by_destination},
        "Queue the packet for the route's next hop, and send the ARP request for that next hop "
        "(RFC 1812 5.2.4.3).",
    ),
    *make_faults(
        RouterModel.send_arp_request,
        {
            "sends each ARP request out of every interface": _requests_everywhere,
            "sends the ARP request out of the interface that received the packet": (
                lambda model, correct, port, next_hop: correct(
                    model.port(model.cause.interface), next_hop
                )
            ),
        },
    ),
    *make_faults(
        RouterModel.send_arp_request,
        {
            "sends no ARP request for a new next hop while another packet waits in its queue": (
                _requests_one_at_a_time
            )
        },
        "Send an ARP request for each unknown next hop, even while other requests have no reply.",
    ),
    *make_faults(
        RouterModel.emit,
        {"does nothing about an ARP request that gets no answer": _timer_sends_nothing},
        "Use a timer to repeat the request once a second. If there is still no reply, send ICMP "
        "host unreachable.",
    ),
    *make_faults(
        RouterModel.on_arp_timeout,
        {"forwards nothing after it has sent host unreachable": _keeps_lock},
    ),
]
