"""This module waits until a running lab's routing has converged.

It polls the routers and the links, and `lab.protocols` judges each snapshot. Routing has
converged when two snapshots in a row show no problem, and no routing table has changed between
them. The time between the two is longer than any frame needs to reach a neighbour, so no update
can still be on its way. Only then are the routers' tables compared, because that is slow.

Before that, the lab waits for the switches' spanning tree, and then for the routing daemons in
machines. `lab.convergence` has a module for each.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from lab.common.errors import NetworkError
from lab.common.text import escape_controls, join_unique
from lab.convergence import spanning_tree
from lab.convergence.daemons import DaemonJudge
from lab.net.channel.calls import FROZEN, ExitKind, LinkState
from lab.net.channel.remote import LabConnection
from lab.net.client.deadline import AdaptiveDeadline
from lab.net.observe.switches import tree_statuses
from lab.protocols.judge import RoutingJudge, WaitTimes, convergence_timeout
from lab.protocols.support import RouterReader, SniffedRoutes
from lab.topology.model import Link, Software
from router.report import Row, Status
from router.routing import Digests

ProgressCallback = Callable[[str, int, int], None]
"""Such a function gets the name of the present stage, the steps done, and the total steps."""

# These are limits on the pause between two polls, in seconds.
_MIN_PAUSE = 0.015
_MAX_PAUSE_AFTER_SLOW_POLL = 0.1
_MAX_PAUSE_WHILE_LOGGING = 5.0
_PAUSE_WITH_DAEMONS = 0.25
_PAUSE_WITH_TREE = 0.05
_MAX_WAIT_IN_SANDBOX = 240
"""A student chooses the daemons' timers. This is enough for the usual hold time of BGP."""
_TREE_MARGIN = 0.5
_MANY_ROUTERS = 50
_QUIET_LOG_SECONDS = 0.0002
"""The logs count as quiet after this time without a line, for each router of the lab."""


class ConvergenceTimeout(NetworkError):
    """Routing has not converged within the timeout."""


class ProtocolCrash(NetworkError):
    """A mistake in a user's routing protocol has ended a router."""


class WaitResult(NamedTuple):
    """A WaitResult is the result of a wait that did not time out."""

    notes: list[str]
    """These say what is still wrong with the routing."""
    is_certain: bool = True
    """If this is false, the routes have stopped changing, but a daemon may still change them."""


def no_progress(_stage: str, _done: int, _total: int) -> None:
    """Show no progress. This is the default `ProgressCallback`."""


@dataclass(frozen=True)
class _ConvergenceSnapshot:
    """A _ConvergenceSnapshot is the result of one poll of the routers and the links."""

    judge: RoutingJudge
    router_count: int
    """This is the number of running routers whose routes can change."""
    change_counts: dict[str, int]
    """This says how often the table of each of the lab's own routers has changed so far."""
    problems: dict[str, str]
    """This says, by router, why the router has not converged."""
    notes: list[str]
    """These are the mistakes of external routers. Routing can converge in spite of them."""


def wait_for_convergence(
    remote: LabConnection, seconds: float | None = None, progress: ProgressCallback = no_progress
) -> WaitResult:
    """Wait until routing has converged.

    Raise `ConvergenceTimeout` after `seconds`. If that is None, the timeout depends on the topology
    and can be extended.
    """
    began = time.monotonic()

    def seconds_left() -> float | None:
        return None if seconds is None else max(0, seconds - round(time.monotonic() - began, 1))

    result = wait_for_tree(remote, seconds, progress)
    if any(node.machine for node in remote.topology.nodes.values()):
        if any(r.has_control_socket and r.learns_routes for r in remote.topology.routers):
            # The daemons' quiet time must begin after the last message of the lab's own routers.
            _wait_for_routers(remote, seconds_left(), progress)
        judge = _wait_for_daemons(remote, seconds_left(), progress)
        result = WaitResult(result.notes + judge.notes(), result.is_certain and judge.is_certain)
    notes = _wait_for_routers(remote, seconds_left(), progress)
    return WaitResult(result.notes + notes, result.is_certain)


def wait_for_tree(
    remote: LabConnection, seconds: float | None, progress: ProgressCallback
) -> WaitResult:
    """Wait until the spanning tree has converged. `convergence/spanning_tree.py` says how."""
    topology = remote.topology
    programs = [s.name for s in topology.switches if s.software is Software.EXTERNAL]
    if not (any(switch.has_tree for switch in topology.switches) or programs):
        return WaitResult([])
    timeout = convergence_timeout(topology) if seconds is None else seconds
    if programs:
        # The lab cannot tell whether such a program answers BPDUs, drops them or passes them on.
        time.sleep(min(timeout, 2 * topology.switching.forward_delay + _TREE_MARGIN))
        note = f"the lab cannot ask {join_unique(programs)} whether the ports forward yet"
        return WaitResult([note], is_certain=False)
    repeaters = [switch.name for switch in topology.switches if not switch.has_tree]
    deadline = time.monotonic() + timeout
    while True:
        remote.refresh()
        statuses = tree_statuses(remote)
        problem = spanning_tree.problem(topology, _poll_links(remote), statuses, repeaters)
        if not problem:
            return WaitResult([])
        if time.monotonic() > deadline:
            raise ConvergenceTimeout(
                f"the spanning tree has not settled after {timeout:g} s: {problem}"
            )
        progress(f"Waiting, because {problem}", 0, 0)
        time.sleep(_PAUSE_WITH_TREE)


def _wait_for_daemons(
    remote: LabConnection, seconds: float | None, progress: ProgressCallback
) -> DaemonJudge:
    """Wait for the routing daemons in the lab's machines, and return the judge that saw them."""
    began = time.monotonic()
    judge = DaemonJudge()
    while True:
        reports = remote.supervisor.daemon_reports()
        now = time.monotonic()
        problem = judge.problem(reports, now, remote.supervisor.seconds_since_silent_failure())
        if not problem:
            return judge
        timeout = seconds
        if timeout is None:  # Routes may change several times, with a quiet time before each.
            timeout = (
                convergence_timeout(remote.topology) + judge.dead_seconds + 4 * judge.quiet_seconds
            )
        if remote.topology.sandbox:
            timeout = min(timeout, _MAX_WAIT_IN_SANDBOX)
        if now - began >= timeout:
            raise ConvergenceTimeout(f"routing has not settled after {timeout:g} s: {problem}")
        progress(f"Waiting, because {problem}", 0, 0)
        time.sleep(_PAUSE_WITH_DAEMONS)


def _wait_for_routers(
    remote: LabConnection, seconds: float | None, progress: ProgressCallback
) -> list[str]:
    """Wait for the lab's own routers and the external programs, and return notes for the user."""
    began = time.monotonic()
    timeout = seconds
    if timeout is None:  # A user's protocol says in its status how much time it needs.
        has_file = any(router.routing.has_file for router in remote.topology.routers)
        statuses = _own_statuses(remote.supervisor.statuses()) if has_file else {}
        timeout = convergence_timeout(remote.topology, statuses)
    changes = _ChangeClock(began)
    deadline = AdaptiveDeadline(remote, timeout, strict=seconds is not None)
    previous_counts: dict[str, int] | None = None  # None unless the last poll found no problem
    while True:
        _wait_while_routers_log(remote, began + timeout)
        poll_began = time.monotonic()
        snapshot = _take_snapshot(remote, poll_began - began, changes)
        problems = snapshot.problems
        if not problems and snapshot.change_counts == previous_counts:
            problems = _compare_tables(remote, snapshot)
            if not problems:
                return _frozen_router_notes(remote) + snapshot.notes

        unconverged = _changed_routers(snapshot, previous_counts or {}).union(problems)
        label = deadline.progress_label("Routes settling")
        progress(label, snapshot.router_count - len(unconverged), snapshot.router_count)
        # A first snapshot without problems is always followed by a second, even after the deadline.
        if deadline.has_passed(unconverged) and (problems or previous_counts is not None):
            causes = [*_frozen_router_notes(remote), *problems.values()]
            cause = causes[0] if causes else "the routing tables keep changing"
            hint = deadline.timeout_hint() if seconds is None else ""
            raise ConvergenceTimeout(
                f"routing has not settled after {deadline.timeout:g} s: {cause}{hint}"
            )

        previous_counts = None if problems else snapshot.change_counts
        poll_seconds = time.monotonic() - poll_began
        time.sleep(_pause_after(snapshot, bool(problems), poll_seconds))


def _wait_while_routers_log(remote: LabConnection, deadline: float) -> None:
    """In a large lab, put off the next poll while the routers are logging changes.

    A poll wakes every router, and so takes the CPU from those that have work to do.
    """
    router_count = len(remote.topology.routers)
    quiet_seconds = _QUIET_LOG_SECONDS * router_count
    end = min(deadline, time.monotonic() + _MAX_PAUSE_WHILE_LOGGING)
    while router_count > _MANY_ROUTERS and time.monotonic() < end:
        time.sleep(quiet_seconds)
        if remote.supervisor.seconds_since_routers_logged() >= quiet_seconds:
            return


class _ChangeClock:
    """A _ChangeClock knows how long the tables of the lab's own routers have stayed the same."""

    def __init__(self, began: float) -> None:
        self._last_change = began
        self._counts: dict[str, int] = {}

    def seconds_unchanged(self, counts: dict[str, int]) -> float:
        now = time.monotonic()
        if counts != self._counts:
            self._last_change, self._counts = now, counts
        return now - self._last_change


def _take_snapshot(
    remote: LabConnection, seconds_waited: float, changes: _ChangeClock
) -> _ConvergenceSnapshot:
    """Poll the links and the routers once, and find out which routers have not converged."""
    topology = remote.refresh()
    link_states = _poll_links(remote)
    if programs := [s.name for s in topology.switches if s.has_driver or s.has_tree]:
        exit_reasons = remote.supervisor.exit_reasons()
        stopped = [name for name in programs if exit_reasons.get(name)]
        trees = tree_statuses(remote)
        link_states = spanning_tree.with_blocked_links_cut(topology, link_states, trees, stopped)
    answers = remote.supervisor.statuses()
    _require_no_crashed_protocol(remote, answers)
    # The lab's own routers report a `Status`. External programs cannot, so the supervisor sniffs
    # their routes: it reads them from the frames that those programs send.
    statuses = _own_statuses(answers)
    sniffed = {name: each for name, each in answers.items() if isinstance(each, SniffedRoutes)}
    counts = {name: status["changes"] for name, status in statuses.items()}
    since_failure = remote.supervisor.seconds_since_silent_failure()
    times = WaitTimes(seconds_waited, changes.seconds_unchanged(counts), since_failure)
    judge = RoutingJudge(topology, link_states, [*answers, *_running_daemons(remote)])
    verdict = judge.judge(statuses, sniffed, times)
    problems = _unanswered(answers) | verdict.problems
    return _ConvergenceSnapshot(judge, len(answers), counts, problems, verdict.notes)


def _own_statuses(answers: Mapping[str, Status | SniffedRoutes | None]) -> dict[str, Status]:
    return {name: answer for name, answer in answers.items() if isinstance(answer, dict)}


def _require_no_crashed_protocol(remote: LabConnection, answers: Mapping[str, object]) -> None:
    """Raise `NetworkError` if a mistake in a user's protocol has ended a router."""
    for router in remote.topology.routers:
        if router.name in answers or not router.routing.has_file:
            continue
        exit_reason = remote.supervisor.exit_reason(router.name)
        if exit_reason and exit_reason.kind is ExitKind.EXITED:
            log, _ = remote.supervisor.read_log(router.name, 0)
            _, _, last_line = log.decode(errors="replace").strip().rpartition("\n")
            error = escape_controls(last_line.removeprefix("lab-router: "))
            raise ProtocolCrash(f"{error} (in {router.name})")


def _running_daemons(remote: LabConnection) -> list[str]:
    routers = (router for router in remote.topology.routers if router.daemon)
    return [router.name for router in routers if not remote.supervisor.exit_reason(router.name)]


def _poll_links(remote: LabConnection) -> dict[Link, str]:
    """Return each link's state for `Adjacency`, and copy its impairments into the topology."""
    states = {}
    for link, state in zip(remote.topology.links, remote.supervisor.link_states(), strict=True):
        link.impairments = state.impairments
        states[link] = _state_for_routing(state)
    return states


def _state_for_routing(link: LinkState) -> str:
    """Return "up", "cut" or "down". A link that loses every frame counts as cut."""
    if link.carries_frames:
        return "up"
    has_carrier = link.state in ("up", "cut")
    return "cut" if has_carrier else "down"


def _unanswered(answers: Mapping[str, object]) -> dict[str, str]:
    """Return a problem for each router that gave no answer."""
    return {name: f"{name} does not answer" for name, answer in answers.items() if not answer}


def _changed_routers(snapshot: _ConvergenceSnapshot, previous_counts: dict[str, int]) -> set[str]:
    counts = snapshot.change_counts
    return {name for name, count in counts.items() if count != previous_counts.get(name)}


def _pause_after(snapshot: _ConvergenceSnapshot, has_problems: bool, poll_seconds: float) -> float:
    """Return the seconds to sleep before the next poll."""
    if has_problems:
        pause = min(poll_seconds, _MAX_PAUSE_AFTER_SLOW_POLL)
    else:
        pause = 2 * snapshot.judge.longest_delay
    return max(pause, snapshot.judge.min_poll_seconds, _MIN_PAUSE)


def _frozen_router_notes(remote: LabConnection) -> list[str]:
    return [
        f"{name} {FROZEN}, and counts as stopped"
        for name, exit_reason in remote.supervisor.exit_reasons().items()
        if exit_reason == FROZEN
    ]


def _compare_tables(remote: LabConnection, snapshot: _ConvergenceSnapshot) -> dict[str, str]:
    """Return a problem for each of the lab's own routers that disagrees with a neighbour."""

    def routes(protocol: str, name: str) -> list[Row]:
        try:
            return remote.control(name).routes(protocol)
        except NetworkError:
            raise _NoAnswer(name) from None

    def digests(protocol: str) -> dict[str, Digests]:
        answers = remote.supervisor.digests(protocol)
        if unanswered := _unanswered(answers):
            raise _NoAnswer(*unanswered)
        return {name: answer for name, answer in answers.items() if answer}

    try:
        return snapshot.judge.compare(
            lambda protocol: RouterReader(partial(routes, protocol), partial(digests, protocol))
        )
    except _NoAnswer as error:
        return _unanswered(dict.fromkeys(error.args))


class _NoAnswer(Exception):
    """The routers whose names are the arguments did not answer."""
