"""This module has the steps with which a check speaks NRP to the router under test."""

from collections.abc import Mapping
from ipaddress import IPv4Network
from typing import Any

from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench, FrameMatcher
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST, Neighbour
from lab.check.kinds.nrp.layout import NRP_RECORDS_START, TYPE_NRP
from lab.dissect import NRP, NRPRecord

OLD, NEW = 0, 1
"""These are the values of the field `flag`."""
UNREACHABLE = 255
UPDATE_TIMEOUT = 1.5
"""A router may collect changes for this many seconds before it advertises them.

This is much shorter than the time after which a silent neighbour counts as dead.
"""


def is_nrp(frame: Frame) -> bool:
    return frame.data[layout.ETH_TYPE] == TYPE_NRP and len(frame.data) >= NRP_RECORDS_START


def distances_in(frame: Frame) -> dict[str, int]:
    """Return the distance of each prefix that the frame advertises, as in {"10.0.1.0/24": 0}."""
    if not is_nrp(frame) or NRP not in frame.packet:
        return {}
    records = [record for record in frame.packet[NRP].records if isinstance(record, NRPRecord)]
    return {f"{record.prefix}/{record.slash}": record.dist for record in records}


def is_nrp_on(neighbour: Neighbour) -> FrameMatcher:
    """Return a matcher for any NRP frame on a neighbour's link."""
    return lambda frame: is_nrp(frame) and frame.interface == neighbour.interface


def advertises(neighbour: Neighbour, prefix: IPv4Network, reachable: bool = True) -> FrameMatcher:
    """Return a matcher for a frame on a neighbour's link that advertises the prefix.

    If `reachable` is false, the frame must withdraw the prefix instead.
    """

    def match(frame: Frame) -> bool:
        if frame.interface != neighbour.interface:
            return False
        distance = distances_in(frame).get(str(prefix))
        return distance is not None and (distance < UNREACHABLE) == reachable

    return match


def nrp_message(
    neighbour: Neighbour, offers: Mapping[IPv4Network, int], flag: int = OLD, to: str = BROADCAST
) -> Any:
    """Return an NRP frame from a neighbour. `offers` has the distance of each prefix."""
    records = [
        NRPRecord(prefix=str(network.network_address), slash=network.prefixlen, dist=distance)
        for network, distance in offers.items()
    ]
    return neighbour.frame(NRP(flag=flag, mac=neighbour.mac, records=records), to=to)


def introduce_neighbours(bench: Bench, *neighbours: Neighbour) -> None:
    """Send the router an empty frame from each neighbour, and discard its NRP frames so far."""
    for neighbour in neighbours:
        bench.expect("the router's first NRP frame", is_nrp_on(neighbour), within=UPDATE_TIMEOUT)
        bench.send(neighbour, nrp_message(neighbour, {}))
    bench.take(is_nrp)


def advertise_new_prefix(
    bench: Bench, sender: Neighbour, listener: Neighbour, distance: int = 2, keep: bool = False
) -> IPv4Network:
    """Advertise a new prefix, wait until the router advertises it to `listener`, and return it.

    The router's frame may have other changes too. With `keep`, later steps can still match it.
    """
    prefix = bench.unused_network()
    bench.send(sender, nrp_message(sender, {prefix: distance}))
    what = f"an advertisement of {prefix}"
    frame = bench.expect(what, advertises(listener, prefix), within=UPDATE_TIMEOUT)
    if keep:
        bench.put_back(frame)
    return prefix
