"""These faults are mistakes in the queue of packets that wait for ARP.

Most are in the loop that goes through the queue when an ARP reply arrives. That loop makes two
decisions, `OnOtherNextHop` and `AfterSend`. Each combination with a wrong decision is a fault.
"""

import math
from collections import deque
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from itertools import product

from lab.check.engine.model import Crash, ExpectedOutput, Fault, Hang, Rule, make_faults
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import ArpQueueEntry
from lab.check.kinds.ipv4.model.router import RouterModel

_OVERWRITTEN = replace(roles.FORWARDED_AFTER_ARP, category="arp", parents=(), required_by=())
"""This is the role of a queued packet that the ARP reply has overwritten, so it looks like ARP."""


class OnOtherNextHop(Enum):
    """This is what the loop over the queue does with a packet for another next hop."""

    KEEP = auto()
    ROTATE = auto()
    """The packet goes to the end of the queue. That is not a mistake, but it changes the order."""
    STOP = auto()
    DROP = auto()
    DROP_AND_STOP = auto()
    SEND = auto()
    CRASH = auto()
    HANG = auto()


class AfterSend(Enum):
    """This is what the loop over the queue does after it has sent a packet."""

    GO_ON = auto()
    STOP = auto()
    SKIP = auto()
    """The next packet stays in the queue, whichever next hop it waits for."""
    DROP = auto()
    """The next packet is lost."""
    KEEP = auto()
    """The packet that was sent stays in the queue."""


_WRONG_DECISIONS: dict[Enum, str] = {
    OnOtherNextHop.STOP: "checks only the head of its queue",
    OnOtherNextHop.DROP: "drops the packets that wait for other neighbours",
    OnOtherNextHop.DROP_AND_STOP: (
        "removes only the head of its queue, and loses that packet if it is for another neighbour"
    ),
    OnOtherNextHop.SEND: (
        "sends the packets that wait for another neighbour to the neighbour that has answered"
    ),
    OnOtherNextHop.CRASH: "crashes if a packet in its queue still has no MAC",
    OnOtherNextHop.HANG: (
        "loops for ever if a packet in its queue still has no MAC, as if it put packets back into "
        "the queue that it is emptying"
    ),
    AfterSend.STOP: "sends only one waiting packet",
    AfterSend.SKIP: "skips every second packet in its queue",
    AfterSend.DROP: (
        "loses every second packet in its queue, as if it removed two packets for each that it sent"
    ),
    AfterSend.KEEP: "leaves packets in its queue after sending them, and sends them again",
}
"""In a finding, each text follows the word "it". Decisions that are not listed are correct."""


def _flush_queue(
    on_other: OnOtherNextHop,
    after_send: AfterSend,
    model: RouterModel,
    _correct: Rule,
    next_hop: bytes,
    mac: bytes,
) -> None:
    """Go through the queue after an ARP reply, with these two decisions."""
    unvisited = deque(model.queue)
    model.queue = []
    drops_others = on_other in (OnOtherNextHop.DROP, OnOtherNextHop.DROP_AND_STOP)
    stops_at_other = on_other in (OnOtherNextHop.STOP, OnOtherNextHop.DROP_AND_STOP)
    while unvisited:
        entry = unvisited.popleft()
        if model.waits_for(entry, next_hop) or on_other is OnOtherNextHop.SEND:
            model.release(entry, mac)
            if after_send is AfterSend.STOP:
                break
            if after_send is AfterSend.KEEP:
                model.queue.append(entry)
            elif unvisited and after_send is AfterSend.SKIP:
                model.queue.append(unvisited.popleft())
            elif unvisited and after_send is AfterSend.DROP:
                unvisited.popleft()
        elif on_other is OnOtherNextHop.CRASH:
            raise Crash
        elif on_other is OnOtherNextHop.HANG:
            raise Hang
        else:
            if not drops_others:
                model.queue.append(entry)
            if stops_at_other:
                break
    if on_other is OnOtherNextHop.ROTATE:
        model.queue = [*unvisited, *model.queue]
    else:
        model.queue = [*model.queue, *unvisited]


def _wrong_loops(mistake_count: int) -> dict[str, tuple[Rule, ...]]:
    """Return the loops that make this many wrong decisions. Each key is the text of a fault."""
    loops: dict[str, tuple[Rule, ...]] = {}
    for on_other, after_send in product(OnOtherNextHop, AfterSend):
        decisions = (on_other, after_send)
        texts = [_WRONG_DECISIONS[each] for each in decisions if each in _WRONG_DECISIONS]
        if len(texts) == mistake_count:
            does = f"handles an ARP reply wrongly: it {', and '.join(texts)}"
            loops[does] = (*loops.get(does, ()), partial(_flush_queue, on_other, after_send))
    return loops


def _keeps_only_newest(model: RouterModel, _correct: Rule, new: ArpQueueEntry) -> None:
    others = [entry for entry in model.queue if entry.next_hop != new.next_hop]
    model.queue = [*others, new]


def _keeps_one_in_total(model: RouterModel, correct: Rule, new: ArpQueueEntry) -> None:
    if not model.queue:
        correct(new)


def _keeps_one_per_next_hop(model: RouterModel, correct: Rule, new: ArpQueueEntry) -> None:
    if not any(entry.next_hop == new.next_hop for entry in model.queue):
        correct(new)


def _shares_one_buffer(
    model: RouterModel, correct: Rule, new: ArpQueueEntry, *, keeps_length: bool
) -> None:
    """Overwrite every queued frame with the new frame, except for its two MACs."""
    start = layout.ETH_TYPE.start
    for index, old in enumerate(model.queue):
        size = len(old.output.data) if keeps_length else len(new.output.data)
        data = fields.overwrite(old.output.data, start, new.output.data[start:])[:size]
        model.queue[index] = old._replace(output=replace(old.output, data=data))
    correct(new)


def _all_point_to_newest(model: RouterModel, correct: Rule, new: ArpQueueEntry) -> None:
    model.queue = [new for _ in model.queue]
    correct(new)


def _sends_receive_buffer(
    model: RouterModel, _correct: Rule, entry: ArpQueueEntry, mac: bytes
) -> None:
    """Send the ARP reply that is now in the receive buffer, with the queued frame's length."""
    reply = model.cause.data[layout.ETH_TYPE.start : layout.ARP_FRAME_SIZE] if model.cause else b""
    frame = (mac + entry.port.mac + reply).ljust(len(entry.output.data), b"\0")
    model.emit(model.make_output(_OVERWRITTEN, entry.port.name, frame, fields.ARP_REPLY))


def _receives_into_queued(
    model: RouterModel, correct: Rule, output: ExpectedOutput, *, only_shrinks: bool
) -> None:
    """After a packet has left the queue, cut later frames to the size of that packet."""
    room = model.fault_state.get("room", math.inf)
    size = len(output.data)
    if output.role is roles.FORWARDED_AFTER_ARP:
        model.fault_state["room"] = min(room, size) if only_shrinks else size
    elif output.role is roles.FORWARDED and size > room:
        output = replace(output, length=room)
    correct(output)


def _reports_one_packet(index: int) -> tuple[Rule, ...]:
    """Return two rules that send host unreachable only about the lost packet with this index.

    One sends a single error. The other repeats that error once for each lost packet.
    """
    return (
        lambda model, correct, lost: correct([lost[index]] if lost else []),
        lambda model, correct, lost: correct([lost[index] for _ in lost]),
    )


FAULTS: list[Fault] = [
    *make_faults(
        RouterModel.enqueue,
        {
            "keeps only the newest of the packets that wait for a next hop": _keeps_only_newest,
            "keeps only the first of the packets that wait for ARP": (
                _keeps_one_in_total,
                _keeps_one_per_next_hop,
            ),
        },
    ),
    *make_faults(
        RouterModel.enqueue,
        {
            "keeps all queued packets in one buffer, so each new packet overwrites the others": (
                partial(_shares_one_buffer, keeps_length=True),
                partial(_shares_one_buffer, keeps_length=False),
                _all_point_to_newest,
            )
        },
        "Copy each queued packet to new memory on the heap. Do not queue a pointer to a variable.",
    ),
    *make_faults(RouterModel.flush_queue, _wrong_loops(1)),
    *make_faults(RouterModel.flush_queue, _wrong_loops(2), is_compound=True),
    *make_faults(
        RouterModel.waits_for,
        {
            "sends a queued packet only if the ARP reply is from the packet's destination": (
                lambda model, correct, entry, next_hop: (
                    entry.output.data[layout.IP_DESTINATION] == next_hop
                )
            ),
            "sends all the queued packets for an interface when any ARP reply arrives there": (
                lambda model, correct, entry, next_hop: entry.port.name == model.cause.interface
            ),
        },
    ),
    *make_faults(
        RouterModel.release,
        {
            "queues a pointer to its receive buffer, and so sends the bytes of the ARP reply "
            "instead of the packet": _sends_receive_buffer
        },
    ),
    *make_faults(
        RouterModel.emit,
        {
            "cuts later frames to the size of a packet that waited for ARP": (
                partial(_receives_into_queued, only_shrinks=True),
                partial(_receives_into_queued, only_shrinks=False),
            )
        },
        "When you send a packet from the queue, do not change the pointer to your receive buffer, "
        "or that buffer's length.",
    ),
    *make_faults(
        RouterModel.on_arp_timeout,
        {
            f"sends host unreachable only about the {which} of the packets that waited": (
                _reports_one_packet(index)
            )
            for which, index in (("first", 0), ("last", -1))
        },
        "Go through all the packets that waited, and send an error to the source of each packet.",
    ),
]
