"""Before the checks: finding the plainest input that this router forwards."""

import contextlib
from dataclasses import replace
from itertools import permutations
from typing import Any, get_args

from lab.check.diagnosis.trials import OutOfTrials, Trials
from lab.check.kinds.ipv4.checks.steps import asks_on, copy_of
from lab.check.kinds.ipv4.workarounds import SAME_BOTH_WAYS, ReplyForm, Workarounds

_CHANGES: tuple[dict[str, Any], ...] = (
    {"arp": "is told"},
    {"icmp": True},
    {"low_addresses": True},
    {"spare_line": True},
    {"small": True},
    {"arp": "is told of destinations"},
    {"alike_networks": True},
    {"to_neighbours": True},
)
_FOR_ONE_THAT_FORWARDS_NOTHING: tuple[dict[str, Any], ...] = (
    {"checksum": SAME_BOTH_WAYS},
    {"checksum": 0},
    *({"arp_replies": form} for form in get_args(ReplyForm)[1:]),
)
_ENOUGH_TO_GIVE_UP = 3


def survey(trials: Trials, share: float) -> Workarounds:
    """`share` is what `share_forwarded` gave for the usual workarounds.

    A change stays if more gets through with it. If none helps by itself, all are made at once,
    and those that were not needed are taken back.
    """
    best = Workarounds()
    with contextlib.suppress(OutOfTrials):
        for change in _CHANGES:
            if share < 1 and (now := share_forwarded(trials, replace(best, **change))) > share:
                best, share = replace(best, **change), now
        if not share:
            best, share = _from_the_plainest(trials)
        for change in _FOR_ONE_THAT_FORWARDS_NOTHING:
            if not share and (share := share_forwarded(trials, Workarounds(**change))):
                best = Workarounds(**change)
        if share and _has_static_table(trials, best):
            best = replace(best, static_arp=True)
    return best


def _from_the_plainest(trials: Trials) -> tuple[Workarounds, float]:
    changes = {name: value for change in _CHANGES for name, value in change.items()}
    if not (share := share_forwarded(trials, Workarounds(**changes))):
        return Workarounds(), 0.0
    for name in reversed(list(changes)):
        fewer = {other: value for other, value in changes.items() if other != name}
        if share_forwarded(trials, Workarounds(**fewer)) >= share:
            changes = fewer
    return Workarounds(**changes), share


def share_forwarded(trials: Trials, workarounds: Workarounds) -> float:
    """Of two packets between each two interfaces."""
    bench = trials.bench(workarounds=workarounds)
    pairs = list(permutations(bench.neighbours[:3], 2))
    if not pairs:
        return 1.0
    networks = [bench.unused_network() for _ in pairs]  # some lookups fail only among more routes
    for network, (_, target) in zip(networks, pairs, strict=True):
        if not bench.follows_sr:
            bench.add_route(network, target)
    passed = 0
    for tried, (network, (source, target)) in enumerate(zip(networks, pairs, strict=True)):
        if tried == _ENOUGH_TO_GIVE_UP and not passed:
            break
        far = str(network[9 if workarounds.low_addresses else -9])
        second = target if workarounds.to_neighbours or bench.follows_sr else far
        packets = [bench.plain(source, target), bench.plain(source, second)]
        reaction = trials.react(bench, source, *packets, enough=copy_of(packets[-1]))
        if reaction.ending or bench.cold:
            return 0.0
        out = [frame for frame in reaction.frames if frame.interface == target.interface]
        passed += sum(any(map(copy_of(packet), out)) for packet in packets)
    return passed / (2 * len(pairs))


def _has_static_table(trials: Trials, workarounds: Workarounds) -> bool:
    """PCom's homework allows one, and then gives its hosts the router's MACs as well."""
    if trials.has_seen_arp:
        return False
    bench = trials.bench(cold=True, workarounds=workarounds)
    if not bench.follows_pcom:
        return False
    a, b = bench.neighbours[0], bench.neighbours[-1]
    packet = bench.plain(a, b.ip)
    reaction = trials.react(bench, a, packet, enough=asks_on(b))
    frame = reaction.first(copy_of(packet))
    return bool(frame and frame.allows({"Ether.dst": b.mac}) and not reaction.first(asks_on(b)))
