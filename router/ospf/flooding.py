"""This module floods LSAs, so that every router gets every new instance (13).

A router that receives a newer instance of an LSA stores it, and sends it to all its other
neighbours. It does not pass on an instance that it already has, and so the flood ends.

Flooding is reliable. An LSA stays on a neighbour's retransmission list, and is sent again and
again, until that neighbour acknowledges it. The numbered steps in the comments are those of the
RFC.
"""

import math
from itertools import islice, takewhile

from router.drops import Drop, Malformed
from router.ospf import exchange
from router.ospf.area import Area
from router.ospf.database import StoredLsa
from router.ospf.interface import InterfaceState, OspfInterface
from router.ospf.neighbour import NeighbourEvent, NeighbourState, OspfNeighbour
from router.wire import lsa as wire
from router.wire.address import format_ip
from router.wire.lsa import Lsa, LsaHeader, LsaKey, LsaType
from router.wire.ospf import LsAck, LsUpdate

ACK_DELAY = 0.05
"""An acknowledgement waits this many seconds, so that several can share a packet."""
MAX_RETRANSMITTED = 500
"""At most this many LSAs are sent again to a neighbour at one time."""


def receive_update(
    interface: OspfInterface, sender: OspfNeighbour, update: LsUpdate, now: float
) -> None:
    direct_acks = []
    for data in update.lsas:
        try:
            lsa = _parse(interface.area, data)
        except Malformed:
            interface.area.output.drop(Drop.BAD_ROUTING_MESSAGE)
            continue
        needs_direct_ack = _receive_lsa(interface, sender, lsa, now)
        if needs_direct_ack:
            direct_acks.append(lsa.header)
        if sender.state < NeighbourState.EXCHANGE:
            break
    interface.send_acks(direct_acks, sender)


def receive_ack(interface: OspfInterface, sender: OspfNeighbour, ack: LsAck, now: float) -> None:
    """Stop retransmitting the LSAs that a neighbour has acknowledged (13.7)."""
    for header in ack.headers:
        ours = interface.area.database.current(header.key, now)
        if ours and header.is_same_instance(ours.header):
            sender.retransmission_list.pop(header.key, None)


def originate(area: Area, lsa: Lsa, now: float) -> None:
    """Store and flood an instance that this router has made."""
    _store_and_flood(area, lsa, None, None, now)


def flush(area: Area, lsa: Lsa, now: float) -> None:
    """Remove an LSA from every router's database, by flooding it with MaxAge (14)."""
    originate(area, lsa.with_age(wire.MAX_AGE), now)


def remove_flushed(area: Area) -> None:
    """Remove the flushed LSAs that no neighbour needs any more (14)."""
    if not area.database.flushed or area.is_exchanging:
        return
    lists = [n.retransmission_list for i in area.interfaces for n in i.neighbours.values()]
    for key in area.database.flushed.difference(*lists):
        removed = area.database.remove(key)
        if removed and key.origin == area.router_id:
            _remember_sequence(area, removed.header)
            area.own_lsas_changed()


def _remember_sequence(area: Area, header: LsaHeader) -> None:
    area.last_sequences.pop(header.key, None)
    if header.sequence != wire.LAST_SEQUENCE:  # After that one, the numbers start again.
        area.last_sequences[header.key] = header.sequence
    if len(area.last_sequences) > area.settings.max_lsas:
        del area.last_sequences[next(iter(area.last_sequences))]  # This is the oldest.


def is_ours(area: Area, key: LsaKey) -> bool:
    """Return whether this router made an LSA, perhaps before it restarted (13.4)."""
    if key.origin == area.router_id:
        return True
    return key.type == LsaType.NETWORK and any(i.port.owns(key.id) for i in area.interfaces)


def tick(interface: OspfInterface, now: float) -> None:
    """Send the new LSAs, the delayed acknowledgements and the retransmissions (13.6)."""
    if interface.to_flood:
        interface.send_lsas(interface.to_flood, None, now)
        interface.to_flood.clear()
    if now >= interface.acknowledge_at:
        interface.send_acks(list(interface.delayed_acks.values()), None)
        interface.delayed_acks.clear()
        interface.acknowledge_at = math.inf
    for neighbour in interface.neighbours.values():
        if now >= neighbour.retransmit_at:
            _retransmit(interface, neighbour, now)


def _retransmit(interface: OspfInterface, neighbour: OspfNeighbour, now: float) -> None:
    waiting = neighbour.retransmission_list
    due = list(takewhile(lambda key: waiting[key] <= now, waiting))
    interface.send_lsas(islice(due, MAX_RETRANSMITTED), neighbour, now)
    # The LSAs that were not sent come first in the next round.
    for key in due[MAX_RETRANSMITTED:] + due[:MAX_RETRANSMITTED]:
        del waiting[key]
        waiting[key] = now + interface.retransmit_seconds


def _parse(area: Area, data: bytes) -> Lsa:
    """Check and parse one LSA (steps 1 and 2)."""
    header = wire.parse_header(data)
    stored = area.database.get(header.key)
    # Most LSAs are copies of one that we have checked before. This test is only for speed.
    if stored and stored.lsa.pack()[wire.AGE_SIZE :] == data[wire.AGE_SIZE :]:
        return Lsa(header, stored.lsa.body, stored.lsa.packed_body)
    return wire.parse(data)


def _receive_lsa(interface: OspfInterface, sender: OspfNeighbour, lsa: Lsa, now: float) -> bool:
    """Handle one LSA of an update. Return whether it needs a direct acknowledgement (13.5)."""
    area, header = interface.area, lsa.header
    stored = area.database.get(header.key)
    if header.is_max_age and not stored and not area.is_exchanging:  # step 4
        return True
    if not stored or header.is_newer_than(stored.at(now).header):  # step 5
        return _receive_newer(interface, sender, lsa, stored, now)
    if header.key in sender.request_list:  # step 6
        interface.neighbour_event(sender, NeighbourEvent.BAD_LS_REQ, now)
        return False
    ours = stored.at(now).header
    if header.is_same_instance(ours):  # step 7
        if sender.retransmission_list.pop(header.key, None) is None:
            return True
        # We have sent it this LSA ourselves, so each copy is the acknowledgement of the other.
        if interface.state is InterfaceState.BACKUP:
            _acknowledge_later(interface, sender, header, now)
        return False
    # Step 8: the sender has an old instance, so send it ours.
    is_wrapping = ours.is_max_age and ours.sequence == wire.LAST_SEQUENCE
    if not is_wrapping and now >= stored.sent_back_at + area.settings.min_arrival:
        stored.sent_back_at = now
        interface.send_lsas([header.key], sender, now)
    return False


def _receive_newer(
    interface: OspfInterface, sender: OspfNeighbour, lsa: Lsa, old: StoredLsa | None, now: float
) -> bool:
    area, header = interface.area, lsa.header
    if old and old.was_received and now < old.stored_at + area.settings.min_arrival:
        return False  # It came too soon. Without an acknowledgement, it will be sent again.
    if not area.database.has_room_for(header):
        area.record_overflow()
        exchange.cancel_request(interface, sender, header.key, now)
        return True  # Otherwise the neighbour would send it again for ever.
    was_flooded_back = _store_and_flood(area, lsa, interface, sender, now)
    if not was_flooded_back:
        _acknowledge_later(interface, sender, header, now)
    if is_ours(area, header.key):
        area.own_lsas_changed()  # `origination.py` replaces it or flushes it.
        if header.type == LsaType.ROUTER:
            area.record_replacement()
    return False


def _acknowledge_later(
    interface: OspfInterface, sender: OspfNeighbour, header: LsaHeader, now: float
) -> None:
    # The backup acknowledges only the DR's copy. If the DR fails, the sender then tries again.
    if interface.state is not InterfaceState.BACKUP or sender.address == interface.designated:
        interface.delayed_acks[header.key] = header
        interface.acknowledge_at = min(interface.acknowledge_at, now + ACK_DELAY)


def _store_and_flood(
    area: Area, lsa: Lsa, ingress: OspfInterface | None, sender: OspfNeighbour | None, now: float
) -> bool:
    """Store a new instance and flood it (13.3). Return whether it goes out on `ingress` too."""
    header, key = lsa.header, lsa.header.key
    if area.database.store(lsa, now, was_received=sender is not None):
        kind = "flushed" if header.is_max_age else "new"
        area.routes_may_change(f"a {kind} LSA of {format_ip(header.origin)}", now)
    is_flooded_back = False
    for interface in area.interfaces:
        recipients = 0
        for neighbour in interface.neighbours_from(NeighbourState.EXCHANGE):
            neighbour.retransmission_list.pop(key, None)  # That was the old instance.
            may_lack_it = _update_request_list(interface, neighbour, header, now)
            if may_lack_it and neighbour is not sender:
                neighbour.retransmission_list[key] = now + interface.retransmit_seconds
                recipients += 1
        if interface is ingress and sender and _others_flood_here(interface, sender):
            continue
        if recipients:
            interface.to_flood[key] = None
            is_flooded_back = is_flooded_back or interface is ingress
    return is_flooded_back


def _update_request_list(
    interface: OspfInterface, neighbour: OspfNeighbour, header: LsaHeader, now: float
) -> bool:
    """Cancel a request that this instance answers. Return whether the neighbour may lack it."""
    described = neighbour.request_list.get(header.key)
    if described is None:
        return True
    if not described.is_newer_than(header):
        exchange.cancel_request(interface, neighbour, header.key, now)
    return header.is_newer_than(described)


def _others_flood_here(ingress: OspfInterface, sender: OspfNeighbour) -> bool:
    """Return whether all routers on a link get an LSA that arrived there, without our help."""
    from_elected = sender.address in (ingress.designated, ingress.backup)
    return from_elected or ingress.state is InterfaceState.BACKUP
