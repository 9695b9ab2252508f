"""Mistakes in the queue of packets that wait for ARP."""

import math
from collections import deque
from dataclasses import replace
from enum import Enum
from functools import partial
from itertools import product

from lab.check.engine.model import Crash, ExpectedOutput, Fault, Hang, Rule, make_faults
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import ArpQueueEntry
from lab.check.kinds.ipv4.model.router import RouterModel

_OVERWRITTEN = replace(roles.FORWARDED_AFTER_ARP, category="arp", parents=(), required_by=())


class OnOtherNextHop(Enum):
    """What the loop over the queue does with a packet for another next hop."""

    KEEP = ""
    ROTATE = " "
    """It goes to the end of the queue. That is no mistake, but changes the order."""
    STOP = "looks only at the head of its queue"
    DROP = "throws away the packets that wait for other neighbours"
    DROP_AND_STOP = "takes only the head of its queue, and loses it if it is for another neighbour"
    SEND = "sends the packets that wait for another neighbour to the one that has answered"
    CRASH = "crashes if a packet in its queue still has no MAC"
    HANG = (
        "loops for ever if a packet in its queue still has no MAC, as if it put packets back into "
        "the queue that it is emptying"
    )


class AfterSend(Enum):
    """What that loop does after it has sent a packet."""

    GO_ON = ""
    STOP = "sends only one waiting packet"
    SKIP = "skips every second packet in its queue"
    DROP = "loses every second packet in its queue, as if it took two out for each one sent"
    KEEP = "leaves packets in its queue after sending them, and sends them again"


def _empties(
    other: OnOtherNextHop, after: AfterSend, m: RouterModel, _right: Rule, hop: bytes, mac: bytes
) -> None:
    left, m.queue = deque(m.queue), []
    while left:
        waiting = left.popleft()
        if m.waits_for(waiting, hop) or other is OnOtherNextHop.SEND:
            m.release(waiting, mac)
            if after is AfterSend.STOP:
                break
            if after is AfterSend.KEEP:
                m.queue.append(waiting)
            elif left and after is AfterSend.SKIP:
                m.queue.append(left.popleft())
            elif left and after is AfterSend.DROP:
                left.popleft()
        elif other in (OnOtherNextHop.CRASH, OnOtherNextHop.HANG):
            raise Crash if other is OnOtherNextHop.CRASH else Hang
        elif other not in (OnOtherNextHop.DROP, OnOtherNextHop.DROP_AND_STOP):
            m.queue.append(waiting)
        if other in (OnOtherNextHop.STOP, OnOtherNextHop.DROP_AND_STOP) and not m.waits_for(
            waiting, hop
        ):
            break
    m.queue = [*left, *m.queue] if other is OnOtherNextHop.ROTATE else [*m.queue, *left]


def _loops(mistakes: int) -> dict[str, tuple[Rule, ...]]:
    """Return the loops with so many mistakes, by their words."""
    loops: dict[str, tuple[Rule, ...]] = {}
    for other, after in product(OnOtherNextHop, AfterSend):
        if len(words := [text for text in (other.value.strip(), after.value) if text]) == mistakes:
            does = f"handles an ARP reply wrongly: it {', and '.join(words)}"
            loops[does] = (*loops.get(does, ()), partial(_empties, other, after))
    return loops


def _only_the_newest(m: RouterModel, _right: Rule, waiting: ArpQueueEntry) -> None:
    m.queue = [*(other for other in m.queue if other.next_hop != waiting.next_hop), waiting]


def _shares_one_buffer(keeps_length: bool, m: RouterModel, right: Rule, new: ArpQueueEntry) -> None:
    for place, old in enumerate(m.queue):
        size = len((old if keeps_length else new).output.data)
        data = fields.overwrite(old.output.data, 12, new.output.data[12:])[:size]
        m.queue[place] = old._replace(output=replace(old.output, data=data))
    right(new)


def _all_point_to_the_newest(m: RouterModel, right: Rule, new: ArpQueueEntry) -> None:
    m.queue = [new for _ in m.queue]
    right(new)


def _overwritten(m: RouterModel, _right: Rule, waiting: ArpQueueEntry, mac: bytes) -> None:
    reply = m.cause.data[12:42] if m.cause else b""
    frame = (mac + waiting.port.mac + reply).ljust(len(waiting.output.data), b"\0")
    m.emit(m.make_output(_OVERWRITTEN, waiting.port.name, frame, fields.ARP_REPLY))


def _receives_into_queued(
    only_shrinks: bool, m: RouterModel, right: Rule, output: ExpectedOutput
) -> None:
    """After a packet has left the queue, later frames have only as much room as it had."""
    room = m.fault_state.get("room", math.inf)
    if output.role is roles.FORWARDED_AFTER_ARP:
        m.fault_state["room"] = min(room if only_shrinks else math.inf, len(output.data))
    elif output.role is roles.FORWARDED and len(output.data) > room:
        output = replace(output, length=room)
    right(output)


FAULTS: list[Fault] = [
    *make_faults(
        RouterModel.enqueue,
        {
            "keeps only the newest of the packets that wait for a next hop": _only_the_newest,
            "keeps only the first of the packets that wait": (
                lambda m, right, new: m.queue or right(new),
                lambda m, right, new: (
                    any(w.next_hop == new.next_hop for w in m.queue) or right(new)
                ),
            ),
        },
    ),
    *make_faults(
        RouterModel.enqueue,
        {
            "keeps all the packets that wait in one buffer, so that each overwrites the others": (
                partial(_shares_one_buffer, True),
                partial(_shares_one_buffer, False),
                _all_point_to_the_newest,
            )
        },
        "Give each packet in the queue its own copy on the heap, and not a pointer to a variable.",
    ),
    *make_faults(RouterModel.flush_queue, _loops(1)),
    *make_faults(RouterModel.flush_queue, _loops(2), is_compound=True),
    *make_faults(
        RouterModel.waits_for,
        {
            "releases a packet only if the ARP reply is from the packet's destination": (
                lambda m, right, waiting, hop: (
                    fields.DESTINATION.extract(waiting.output.data) == hop
                )
            ),
            "releases every packet that waits on the interface of an ARP reply": (
                lambda m, right, waiting, hop: waiting.port.name == m.cause.interface
            ),
        },
    ),
    *make_faults(
        RouterModel.release,
        {"queues a pointer to its receive buffer, and so sends the reply's bytes": _overwritten},
    ),
    *make_faults(
        RouterModel.emit,
        {
            "cuts later frames to the size of a packet that waited for ARP": (
                partial(_receives_into_queued, True),
                partial(_receives_into_queued, False),
            )
        },
        "Do not point the receive buffer, or its length, at a packet from the queue.",
    ),
    *make_faults(
        RouterModel.on_arp_timeout,
        {
            f"sends host unreachable only about the {which} of the packets that waited": (
                lambda m, right, lost, at=at: right(lost[at:][:1]),
                lambda m, right, lost, at=at: right(lost[at:][:1] * len(lost)),
            )
            for which, at in (("first", 0), ("last", -1))
        },
        "Go through all the packets that waited, and send an error to the source of each.",
    ),
]
