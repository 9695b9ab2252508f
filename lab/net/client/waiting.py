"""Waiting until routing has settled.

It has when `lab.convergence` finds nothing amiss in two looks that lie further apart than a
frame can travel, and no table has changed between them.
"""

import time
from collections.abc import Callable

from lab.common.errors import NetworkError
from lab.convergence import builtin, external, rip
from lab.convergence.adjacency import Adjacency, convergence_timeout
from lab.convergence.external import SniffedRoutes
from lab.net.channel.calls import FROZEN
from lab.net.channel.remote import LabConnection
from lab.net.client.deadline import AdaptiveDeadline
from lab.topology.model import RoutingMode

ProgressCallback = Callable[[str, int, int], None]
"""Is told what is going on, how much of it is done, and how much there is."""


class ConvergenceTimeout(NetworkError):
    """The time ran out."""


def no_progress(_stage: str, _done: int, _total: int) -> None:
    pass


class _ConvergenceSnapshot:
    """What the routers and the links show at one moment."""

    def __init__(self, remote: LabConnection, waited: float) -> None:
        topology, supervisor = remote.refresh(), remote.supervisor
        links, answers = supervisor.link_states(), supervisor.statuses()
        states = {}
        for link, now in zip(topology.links, links, strict=True):
            link.impairments = now.impairments
            states[link] = (
                "up" if now.carries_frames else "cut" if now.state in ("up", "cut") else "down"
            )
        self.nrp_adjacency = wiring = Adjacency(topology, states, answers)
        self.rip_adjacency = Adjacency(topology, states, answers, RoutingMode.RIP)
        heard = {name: a for name, a in answers.items() if isinstance(a, SniffedRoutes)}
        overheard = {name: a for name, a in heard.items() if name in wiring.speakers}
        statuses = {name: a for name, a in answers.items() if isinstance(a, dict)}
        our_interfaces = [i for r in topology.routers if r.has_control_socket for i in r.interfaces]
        our_macs = {mac for i in our_interfaces for mac in (i.mac, *i.former_macs)}
        self.router_count = len(answers)
        self.change_counts = {name: status["changes"] for name, status in statuses.items()}
        self.problems = {name: f"{name} does not answer" for name in answers if not answers[name]}
        self.problems |= builtin.problems(wiring, statuses, our_macs)
        if others_rip := {n: a for n, a in heard.items() if n in self.rip_adjacency.speakers}:
            self.problems |= rip.external_problems(self.rip_adjacency, others_rip)
        self.notes = []
        if overheard:
            mistakes = external.wrong_advertisements(wiring, overheard)
            mistakes = external.missing_neighbours(wiring, overheard, statuses) | mistakes
            calm = min(
                waited if mistakes else float("inf"), supervisor.seconds_since_silent_failure()
            )
            self.problems |= external.problems(wiring, overheard, mistakes, calm)
            self.notes = list(mistakes.values())


def wait_for_convergence(
    remote: LabConnection, seconds: float | None = None, progress: ProgressCallback = no_progress
) -> list[str]:
    """Return what is wrong with the routing, although it no longer changes."""
    began = time.monotonic()
    limit = convergence_timeout(remote.topology) if seconds is None else seconds
    deadline = AdaptiveDeadline(remote, limit, strict=seconds is not None)
    previous: dict[str, int] | None = None
    while True:
        looked = time.monotonic()
        look = _ConvergenceSnapshot(remote, looked - began)
        problems = look.problems
        if not problems and look.change_counts == previous:
            problems = _disagreements(remote, look.nrp_adjacency) or _rip_problems(
                remote, look.rip_adjacency
            )
            if not problems:
                return _frozen(remote) + look.notes
        moving = {name for name, n in look.change_counts.items() if n != (previous or {}).get(name)}
        unsettled = moving.union(problems)
        progress(
            deadline.progress_label("Routes settling"),
            look.router_count - len(unsettled),
            look.router_count,
        )
        if deadline.has_passed(unsettled) and (problems or previous is not None):
            cause = [*_frozen(remote), *problems.values(), "tables keep changing"][0]
            excuse = deadline.timeout_hint() if seconds is None else ""
            raise ConvergenceTimeout(
                f"routing has not settled after {deadline.timeout:g} s: {cause}{excuse}"
            )
        previous = None if problems else look.change_counts
        delay = max(look.nrp_adjacency.longest_delay, look.rip_adjacency.longest_delay)
        # In a large lab a look is costly, and the routers need the processor more.
        pause = min(time.monotonic() - looked, 2.0) if problems else 2 * delay
        time.sleep(max(0.1 if look.rip_adjacency.speakers else 0.015, pause))


def _frozen(remote: LabConnection) -> list[str]:
    endings = remote.supervisor.exit_reasons().items()
    return [f"{name} {FROZEN}, and counts as stopped" for name, why in endings if why == FROZEN]


def _disagreements(remote: LabConnection, wiring: Adjacency) -> dict[str, str]:
    answers = remote.supervisor.digests()
    silent = {name: f"{name} does not answer" for name, answer in answers.items() if not answer}
    return silent or builtin.digest_mismatches(wiring, {n: a for n, a in answers.items() if a})


def _rip_problems(remote: LabConnection, wiring: Adjacency) -> dict[str, str]:
    tables = {}
    for name in (
        name for name in wiring.speakers if remote.topology.nodes[name].has_control_socket
    ):
        try:
            tables[name] = {row["prefix"]: row for row in remote.control(name).routes()}
        except NetworkError:
            return {name: f"{name} does not answer"}
    return rip.builtin_problems(wiring, tables)
