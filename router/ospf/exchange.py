"""This module makes the databases of two new neighbours equal (10.6 to 10.9).

The router with the higher ID is the *master*. It sends a Database Description with some of its
LSAs' headers. The other router, the *slave*, answers with some of its own, under the same sequence
number. That answer is also the acknowledgement, so only the master needs a timer. They go on until
neither has more.

Each router notes the LSAs that it lacks in a request list, and asks for them. They arrive in Link
State Updates, which `flooding.py` handles.
"""

import math
from itertools import islice

from router.ospf import hello
from router.ospf.interface import OspfInterface
from router.ospf.neighbour import NeighbourEvent, NeighbourState, OspfNeighbour
from router.wire import lsa, ospf
from router.wire.lsa import LsaKey
from router.wire.ospf import INIT, MASTER, MORE, Description, LsRequest

_FIRST_FLAGS = INIT | MORE | MASTER
_SEQUENCE_BITS = 0xFFFFFFFF


def tick(interface: OspfInterface, neighbour: OspfNeighbour, now: float) -> None:
    """Send a neighbour the Description or the request whose time has come."""
    if now >= neighbour.describe_at:
        if neighbour.last_sent is None:  # In ExStart, each router first claims to be the master.
            neighbour.we_are_master = True
            neighbour.sequence = (neighbour.sequence + 1) & _SEQUENCE_BITS
            mtu, sequence = interface.port.mtu, neighbour.sequence
            neighbour.last_sent = Description(mtu, lsa.OPTION_E, _FIRST_FLAGS, sequence, [])
        interface.send(neighbour.last_sent, neighbour)
        neighbour.describe_at = now + interface.retransmit_seconds
    if now >= neighbour.request_at:
        keys = list(islice(neighbour.request_list, interface.items_per_packet(ospf.REQUEST_SIZE)))
        neighbour.requested = set(keys)
        neighbour.request_at = now + interface.retransmit_seconds if keys else math.inf
        if keys:
            interface.send(LsRequest(keys), neighbour)


def receive_description(
    interface: OspfInterface, neighbour: OspfNeighbour, description: Description, now: float
) -> None:
    if description.mtu > interface.port.mtu:
        neighbour.trouble = f"has the MTU {description.mtu}, but ours is {interface.port.mtu}"
        raise hello.refuse(interface, neighbour.address, neighbour.trouble)
    neighbour.trouble = ""
    # A neighbour that sends this packet has heard us, even if its Hello has not said so yet.
    interface.neighbour_event(neighbour, NeighbourEvent.TWO_WAY_RECEIVED, now)
    if neighbour.state is NeighbourState.EXSTART:
        if _choose_master(interface, neighbour, description, now):
            _begin_exchange(interface, neighbour, now)
            _accept(interface, neighbour, description, now)
    elif neighbour.state < NeighbourState.EXSTART:
        return
    elif _is_duplicate(neighbour, description):
        if neighbour.last_sent and not neighbour.we_are_master:  # Our answer was lost.
            interface.send(neighbour.last_sent, neighbour)
    elif neighbour.state is NeighbourState.EXCHANGE and _is_next(neighbour, description):
        _accept(interface, neighbour, description, now)
    else:
        interface.neighbour_event(neighbour, NeighbourEvent.SEQ_NUMBER_MISMATCH, now)


def receive_request(
    interface: OspfInterface, neighbour: OspfNeighbour, request: LsRequest, now: float
) -> None:
    if all(interface.area.database.get(key) for key in request.keys):
        interface.send_lsas(dict.fromkeys(request.keys), neighbour, now)
    else:
        interface.neighbour_event(neighbour, NeighbourEvent.BAD_LS_REQ, now)


def cancel_request(
    interface: OspfInterface, neighbour: OspfNeighbour, key: LsaKey, now: float
) -> None:
    """Take an LSA off a neighbour's request list, because we no longer need it."""
    neighbour.request_list.pop(key, None)
    neighbour.requested.discard(key)
    _request_more(neighbour, now)
    if not neighbour.request_list:
        interface.neighbour_event(neighbour, NeighbourEvent.LOADING_DONE, now)


def _choose_master(
    interface: OspfInterface, neighbour: OspfNeighbour, description: Description, now: float
) -> bool:
    """Return whether this packet settles which router is the master."""
    claims_master = description.flags == _FIRST_FLAGS and not description.headers
    if neighbour.router_id > interface.area.router_id:
        if claims_master:
            neighbour.we_are_master = False
            neighbour.sequence = description.sequence
            neighbour.describe_at = math.inf
        return claims_master
    if claims_master:
        # It may have ignored our own claim, because it was not yet ready. So repeat that now.
        neighbour.describe_at = now
    is_answer = not description.flags & (INIT | MASTER)
    return is_answer and bool(neighbour.last_sent) and description.sequence == neighbour.sequence


def _begin_exchange(interface: OspfInterface, neighbour: OspfNeighbour, now: float) -> None:
    interface.neighbour_event(neighbour, NeighbourEvent.NEGOTIATION_DONE, now)
    database = interface.area.database
    neighbour.summary_list.extend(key for key in database if key not in database.flushed)
    # A flushed LSA is not described, but sent.
    neighbour.retransmission_list.update(dict.fromkeys(sorted(database.flushed), now))


def _is_duplicate(neighbour: OspfNeighbour, new: Description) -> bool:
    old = neighbour.last_received
    if old is None:
        return False
    return (old.options, old.flags, old.sequence) == (new.options, new.flags, new.sequence)


def _is_next(neighbour: OspfNeighbour, description: Description) -> bool:
    """Return whether a packet is the one that the exchange needs next."""
    if neighbour.last_received and description.options != neighbour.last_received.options:
        return False
    if neighbour.we_are_master:
        flags, sequence = 0, neighbour.sequence
    else:
        flags, sequence = MASTER, (neighbour.sequence + 1) & _SEQUENCE_BITS
    return description.flags & (INIT | MASTER) == flags and description.sequence == sequence


def _accept(
    interface: OspfInterface, neighbour: OspfNeighbour, description: Description, now: float
) -> None:
    """Note which of the described LSAs we need, and send our own next Description."""
    if any(header.type not in lsa.KNOWN_TYPES for header in description.headers):
        interface.neighbour_event(neighbour, NeighbourEvent.SEQ_NUMBER_MISMATCH, now)
        return
    neighbour.last_received = description
    area = interface.area
    for header in description.headers:
        ours = area.database.current(header.key, now)
        if ours and not header.is_newer_than(ours.header):
            continue
        if len(neighbour.request_list) < area.settings.max_lsas:
            neighbour.request_list[header.key] = header
        else:
            area.record_overflow()
    _request_more(neighbour, now)

    if neighbour.we_are_master:
        neighbour.sequence = (neighbour.sequence + 1) & _SEQUENCE_BITS
        if _both_have_finished(neighbour):
            neighbour.describe_at = math.inf
            interface.neighbour_event(neighbour, NeighbourEvent.EXCHANGE_DONE, now)
        else:
            _describe_next_part(interface, neighbour, now)
            neighbour.describe_at = now + interface.retransmit_seconds
    else:
        neighbour.sequence = description.sequence
        _describe_next_part(interface, neighbour, now)
        if _both_have_finished(neighbour):
            interface.neighbour_event(neighbour, NeighbourEvent.EXCHANGE_DONE, now)


def _both_have_finished(neighbour: OspfNeighbour) -> bool:
    last_packets = (neighbour.last_sent, neighbour.last_received)
    return all(packet and not packet.flags & MORE for packet in last_packets)


def _describe_next_part(interface: OspfInterface, neighbour: OspfNeighbour, now: float) -> None:
    count = min(len(neighbour.summary_list), interface.items_per_packet(lsa.HEADER_SIZE))
    keys = [neighbour.summary_list.popleft() for _ in range(count)]
    lsas = (interface.area.database.current(key, now) for key in keys)
    headers = [each.header for each in lsas if each]
    flags = MORE if neighbour.summary_list else 0
    if neighbour.we_are_master:
        flags |= MASTER
    mtu = interface.port.mtu
    neighbour.last_sent = Description(mtu, lsa.OPTION_E, flags, neighbour.sequence, headers)
    interface.send(neighbour.last_sent, neighbour)


def _request_more(neighbour: OspfNeighbour, now: float) -> None:
    """Ask for more LSAs at the next tick, unless a request still waits for its answer."""
    if not neighbour.requested:
        neighbour.request_at = now if neighbour.request_list else math.inf
