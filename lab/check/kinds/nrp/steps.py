"""Speaking NRP to the router under test."""

from collections.abc import Mapping
from ipaddress import IPv4Network
from typing import Any

from lab.check.kinds.ipv4.bench import Bench, FrameMatcher
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST, Neighbour
from lab.dissect import NRP, NRPRecord

OLD, NEW, UNREACHABLE = 0, 1, 255
UPDATE_TIMEOUT = 1.5
"""Changes may be gathered for this long. It is well before a silent neighbour is dead."""


def is_nrp(frame: Frame) -> bool:
    return frame.data[12:14] == b"\x11\x06" and len(frame.data) >= 22


def distances_in(frame: Frame) -> dict[str, int]:
    """Distance by prefix, as in {"10.0.1.0/24": 0}."""
    found = frame.packet[NRP].records if is_nrp(frame) and NRP in frame.packet else []
    return {f"{r.prefix}/{r.slash}": r.dist for r in found if isinstance(r, NRPRecord)}


def is_nrp_on(neighbour: Neighbour) -> FrameMatcher:
    return lambda frame: is_nrp(frame) and frame.interface == neighbour.interface


def advertises(neighbour: Neighbour, prefix: IPv4Network, reachable: bool = True) -> FrameMatcher:
    """A frame on the neighbour's link that offers the prefix, or withdraws it."""

    def match(frame: Frame) -> bool:
        distance = distances_in(frame).get(str(prefix)) if is_nrp_on(neighbour)(frame) else None
        return distance is not None and (distance < UNREACHABLE) == reachable

    return match


def nrp_message(
    neighbour: Neighbour, offers: Mapping[IPv4Network, int], flag: int = OLD, to: str = BROADCAST
) -> Any:
    listed = [NRPRecord(prefix=str(p[0]), slash=p.prefixlen, dist=d) for p, d in offers.items()]
    return neighbour.frame(NRP(flag=flag, mac=neighbour.mac, records=listed), to=to)


def introduce_neighbours(bench: Bench, *neighbours: Neighbour) -> None:
    """Introduce neighbours, and put aside what the router has said so far."""
    for neighbour in neighbours:
        bench.expect("the router's first NRP frame", is_nrp_on(neighbour), within=UPDATE_TIMEOUT)
        bench.send(neighbour, nrp_message(neighbour, {}))
    bench.take(is_nrp)


def advertise_new_prefix(
    bench: Bench, teacher: Neighbour, listener: Neighbour, distance: int = 2, keep: bool = False
) -> IPv4Network:
    """Offer a new prefix, and wait until the router passes it on. With `keep`, later steps see
    that frame too, since it may have other news."""
    prefix = bench.unused_network()
    bench.send(teacher, nrp_message(teacher, {prefix: distance}))
    frame = bench.expect(
        f"the route to {prefix}, passed on", advertises(listener, prefix), within=UPDATE_TIMEOUT
    )
    if keep:
        bench.put_back(frame)
    return prefix
