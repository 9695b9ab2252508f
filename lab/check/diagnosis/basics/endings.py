"""Whether the router survives the plainest input."""

from dataclasses import replace

from lab.check.diagnosis.basics.found import found
from lab.check.diagnosis.trials import Trials
from lab.check.kinds.ipv4.checks.steps import copy_of
from lab.check.results import Finding


def after_any_frame(trials: Trials) -> list[Finding]:
    bench = trials.bench(cold=True)
    a, b = bench.neighbours[0], bench.neighbours[-1]
    for packet in (a.arp_request(a.router_ip), bench.ping(a.ip, a.router_ip), bench.plain(a, b)):
        if not (ending := trials.react(bench, a, packet).ending):
            return []
    return found(
        "basics/one-frame",
        "does not survive its first frame",
        [f"An ARP request, a ping and a packet to forward were each tried alone. It {ending}."],
        "It should deal with a frame, and wait for the next, in a loop that never ends.",
    )


def on_forwarding(trials: Trials) -> list[Finding]:
    """It knows every neighbour, so that the queue has no part in this."""
    bench = trials.bench(workarounds=replace(trials.workarounds, arp="is told"))
    a, b = bench.neighbours[0], bench.neighbours[-1]
    packets = [bench.plain(a, b.ip) for _ in range(2)]  # the second shows a hang on the first
    reaction = trials.react(bench, a, *packets, enough=copy_of(packets[1]))
    if not reaction.ending or reaction.first(lambda frame: frame.is_arp):
        return []
    return found(
        "forward/ends",
        "does not survive a packet that it should forward",
        [f"It was told the MAC of {b.ip}, and given a packet for it. It {reaction.ending}."],
        "It should send the packet on, and wait for the next frame.",
    )
