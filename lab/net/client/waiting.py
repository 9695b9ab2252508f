"""Waiting until routing has settled.

It has when `lab.settling` finds nothing amiss in two looks that lie further apart than a
frame can travel, and no table has changed between them.
"""

import time
from collections.abc import Callable

from lab.errors import NetworkError
from lab.net.channel.calls import FROZEN
from lab.net.channel.remote import Remote
from lab.net.client.deadline import Deadline
from lab.settling import others, ours, rip
from lab.settling.others import Overheard
from lab.settling.wiring import Wiring, time_allowed
from lab.topology.model import Routing

Progress = Callable[[str, int, int], None]
"""Is told what is going on, how much of it is done, and how much there is."""


class Unsettled(NetworkError):
    """The time ran out."""


def no_progress(_stage: str, _done: int, _total: int) -> None:
    pass


class _Look:
    """What the routers and the links show at one moment."""

    def __init__(self, remote: Remote, waited: float) -> None:
        topology, supervisor = remote.refresh(), remote.supervisor
        links, answers = supervisor.link_states(), supervisor.statuses()
        states = {}
        for link, now in zip(topology.links, links, strict=True):
            link.ways = now.ways
            states[link] = "up" if now.carries else "cut" if now.state in ("up", "cut") else "down"
        self.wiring = wiring = Wiring(topology, states, answers)
        self.rip_wiring = Wiring(topology, states, answers, Routing.RIP)
        heard = {name: a for name, a in answers.items() if isinstance(a, Overheard)}
        overheard = {name: a for name, a in heard.items() if name in wiring.speakers}
        statuses = {name: a for name, a in answers.items() if isinstance(a, dict)}
        our_interfaces = [i for r in topology.routers if r.can_be_asked for i in r.interfaces]
        our_macs = {mac for i in our_interfaces for mac in (i.mac, *i.former_macs)}
        self.routers = len(answers)
        self.changes = {name: status["changes"] for name, status in statuses.items()}
        self.problems = {name: f"{name} does not answer" for name in answers if not answers[name]}
        self.problems |= ours.problems(wiring, statuses, our_macs)
        if others_rip := {n: a for n, a in heard.items() if n in self.rip_wiring.speakers}:
            self.problems |= rip.problems_of_others(self.rip_wiring, others_rip)
        self.notes = []
        if overheard:
            mistakes = others.mistakes(wiring, overheard)
            mistakes = others.unheard(wiring, overheard, statuses) | mistakes
            calm = min(waited if mistakes else float("inf"), supervisor.since_silent_fault())
            self.problems |= others.problems(wiring, overheard, mistakes, calm)
            self.notes = list(mistakes.values())


def wait(
    remote: Remote, seconds: float | None = None, progress: Progress = no_progress
) -> list[str]:
    """Return what is wrong with the routing, although it no longer changes."""
    began = time.monotonic()
    limit = time_allowed(remote.topology) if seconds is None else seconds
    deadline = Deadline(remote, limit, strict=seconds is not None)
    previous: dict[str, int] | None = None
    while True:
        looked = time.monotonic()
        look = _Look(remote, looked - began)
        problems = look.problems
        if not problems and look.changes == previous:
            problems = _disagreements(remote, look.wiring) or _rip_problems(remote, look.rip_wiring)
            if not problems:
                return _frozen(remote) + look.notes
        moving = {name for name, n in look.changes.items() if n != (previous or {}).get(name)}
        unsettled = moving.union(problems)
        progress(deadline.stage("Routes settling"), look.routers - len(unsettled), look.routers)
        if deadline.has_passed(unsettled) and (problems or previous is not None):
            cause = [*_frozen(remote), *problems.values(), "tables keep changing"][0]
            excuse = deadline.excuse() if seconds is None else ""
            raise Unsettled(
                f"routing has not settled after {deadline.seconds:g} s: {cause}{excuse}"
            )
        previous = None if problems else look.changes
        delay = max(look.wiring.longest_delay, look.rip_wiring.longest_delay)
        # In a large lab a look is costly, and the routers need the processor more.
        pause = min(time.monotonic() - looked, 2.0) if problems else 2 * delay
        time.sleep(max(0.1 if look.rip_wiring.speakers else 0.015, pause))


def _frozen(remote: Remote) -> list[str]:
    endings = remote.supervisor.endings().items()
    return [f"{name} {FROZEN}, and counts as stopped" for name, why in endings if why == FROZEN]


def _disagreements(remote: Remote, wiring: Wiring) -> dict[str, str]:
    answers = remote.supervisor.digests()
    silent = {name: f"{name} does not answer" for name, answer in answers.items() if not answer}
    return silent or ours.disagreements(wiring, {n: a for n, a in answers.items() if a})


def _rip_problems(remote: Remote, wiring: Wiring) -> dict[str, str]:
    tables = {}
    for name in (name for name in wiring.speakers if remote.topology.nodes[name].can_be_asked):
        try:
            tables[name] = {row["prefix"]: row for row in remote.control(name).routes()}
        except NetworkError:
            return {name: f"{name} does not answer"}
    return rip.problems(wiring, tables)
