"""Whether the interface that a packet comes in or leaves by is all that is wrong."""

from itertools import permutations

from lab.check.diagnosis.basics.found import found
from lab.check.diagnosis.trials import Trials
from lab.check.diagnosis.words import listed
from lab.check.kinds.ipv4.checks.steps import copy_of
from lab.check.results import Finding

BY_SOURCE = "basics/by-source"
_BACK = "basics/back", "sends every packet out of the interface that it came in by"
_SOURCE = BY_SOURCE, "looks up a packet's source, in place of its destination"
_FLOOD = "basics/floods", "sends every packet out of several interfaces"
_BESIDE = "basics/beside", "finds the right next hop, but sends the packet out of another interface"


def way_in(trials: Trials, interface: str) -> list[Finding]:
    """Whether it ignores on this interface the packets that it handles on another."""
    bench = trials.bench()
    deaf = next(n for n in bench.neighbours if n.interface == interface)
    others = [n for n in bench.neighbours[:3] if n is not deaf]
    packets = [bench.plain(deaf, n.ip) for n in others] + [bench.ping(deaf.ip, deaf.router_ip)]
    for packet in packets:
        reaction = trials.react(bench, deaf, packet, enough=lambda _: True)
        if reaction.frames or reaction.ending:
            return []
    for other, target in permutations(others, 2):
        packet = bench.plain(other, target.ip)
        if not trials.react(bench, other, packet).first(copy_of(packet)):
            continue
        seen = [
            f"It does nothing with a ping or a packet to forward that comes in by {interface}.",
            f"It does forward a packet that comes in by {other.interface}.",
        ]
        packet = bench.plain(deaf, target.ip)
        if trials.react(bench, deaf, deaf.frame(packet, to=other.router_mac)).frames:
            return found(
                "basics/one-mac",
                f"compares each frame's destination with the MAC of {other.interface}",
                [*seen, f"It also takes a frame on {interface} that is for that MAC."],
                "It should compare with the MAC of the interface that the frame came in by.",
            )
        does = f"ignores the IP packets that come in by {interface}"
        return found(f"interface/{interface}", does, seen, "Every interface should work alike.")
    return []


def way_out(trials: Trials) -> list[Finding]:
    """Whether something else than its route decides where a packet goes."""
    bench = trials.bench()
    fitting: list[tuple[str, str]] | None = None
    seen = []
    for comes_by, source, target in permutations(bench.three()):
        packet = bench.plain(source.ip, target.ip)
        reaction = trials.react(bench, comes_by, packet, enough=copy_of(packet))
        copies = list(filter(copy_of(packet), reaction.frames))
        went = sorted({copy.interface for copy in copies})
        if not went:
            return []
        is_astray = target.interface not in went
        rules = {  # the plainest first
            _FLOOD: len(went) > 1,
            _BACK: went == [comes_by.interface],
            _SOURCE: went == [source.interface],
            ("basics/one-way", f"sends every packet out of {went[0]}"): len(went) == 1,
            _BESIDE: is_astray and copies[0].allows({"Ether.dst": target.mac}),
        }
        fitting = [rule for rule in fitting or rules if rules.get(rule)]
        if not fitting:
            return []
        if went != [target.interface]:
            seen.append(
                f"A packet from {source.ip} to {target.ip} came in by {comes_by.interface}, and "
                f"left by {listed(went)}. Its route leaves by {target.interface}."
            )
    assert fitting
    return found(
        *fitting[0],
        [seen[0], "That fits all 6 packets that were tried."],
        "It should leave by the interface of the best route to its destination, and by no other.",
    )
