"""This module judges a lab by the goals of an exercise."""

import contextlib
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import lab
from lab.check.results import NO_SEED, Finding, Outcome, Result
from lab.common.errors import LabError
from lab.common.text import join_unique, notes_by_problem
from lab.exercise import folder as folders
from lab.exercise.causes import daemons, dhcp
from lab.exercise.causes.cause import Cause
from lab.exercise.goals.condition import Goal, Shortfall
from lab.exercise.model import Exercise, FolderTexts
from lab.exercise.observer import Observer, log_end
from lab.exercise.state import NetworkState
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.client import startup, waiting
from lab.topology import sources
from lab.topology.machine import Machine, MachineSandbox
from lab.topology.model import Topology

_GOALS_AT_ONCE = 200
"""A failing probe only waits. Each needs about three of the usual 1,024 file descriptors."""
_WAIT_AFTER_TIMEOUT = 30
"""Routing that has not converged once gets only this many seconds after each link failure."""
_STILL_RUNNING = "the start-up script is still running; put & after a command that does not end"
_RETRY_PAUSE = 0.5
_UNKNOWN_CAUSE = 2
"""This is the vagueness of a finding that only repeats what the hosts saw."""
_MAX_UNRELATED_PROBLEMS = 3
"""A finding with no cause shows this many problems of any node, because one may be the cause."""

_Problems = dict[str, list[str]]
"""These say what has failed in each node: lines of its start-up script, and daemons."""


class CannotStart(LabError):
    """The lab does not start with a student's files."""


class _Miss(NamedTuple):
    symptom: str
    cause: Cause | None = None
    hints: Sequence[str] = ()


def check_folder(exercise: Exercise, folder: Path, lab_name: str) -> Result:
    """Check the lab with this name if it was started from this folder, or else the files."""
    if not _runs_from(lab_name, folder):
        return replace(check_files(exercise, folder), program="the files in this folder")
    remote = LabConnection(lab_name)
    _require_nodes(exercise, remote.topology)
    result = _check_lab(exercise, remote, folder)
    result.program = (
        "your running lab, which does not see later edits of your files; "
        "to check those, run `lab down` first"
    )
    result.notes.append(
        f"`lab save .` keeps your work; in the saved files, {folders.what_counts(exercise)}"
    )
    return result


def check_texts(exercise: Exercise, files: FolderTexts) -> Result:
    """Check the exercise's start, with these files in place of its own."""
    with tempfile.TemporaryDirectory() as name:
        folders.write_texts(exercise.start | files, Path(name))
        return check_files(exercise, Path(name))


def check_files(exercise: Exercise, folder: Path, hidden: Sequence[Path] = ()) -> Result:
    """Start the teacher's network with a student's files, in the sandbox, and check it."""
    with _lab_in_sandbox(exercise, folder, hidden) as (remote, notes):
        result = _check_lab(exercise, remote, folder)
    return replace(result, notes=notes + result.notes)


def require_sandbox(exercise: Exercise) -> None:
    """Raise an error if this machine cannot start the exercise's network in the sandbox."""
    with tempfile.TemporaryDirectory() as empty, _lab_in_sandbox(exercise, Path(empty), ()):
        pass


@contextlib.contextmanager
def _lab_in_sandbox(
    exercise: Exercise, folder: Path, hidden: Sequence[Path]
) -> Iterator[tuple[LabConnection, list[str]]]:
    """Yield the running lab, and notes about the student's files."""
    with contextlib.ExitStack() as stack:
        merged = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        try:
            notes = folders.write_students_lab(exercise, folder, merged)
            topology = sources.load(merged)
            secrets = (*hidden, exercise.path, Path(lab.__path__[0]), merged.parent)
            topology.sandbox = MachineSandbox(tuple(str(path.resolve()) for path in secrets))
            for node in (topology.nodes[name] for name in exercise.may_change):
                node.machine = node.machine or Machine()
            startup.prepare_topology(topology, None, None)
            notes += topology.notes if exercise.names_causes else []
            supervisor = stack.enter_context(startup.new_lab(topology, None))
        except LabNotRunning:
            raise
        except LabError as error:
            cause = str(error).replace(f"{merged}/", "")
            raise CannotStart(f"the lab cannot start: {cause}") from None
        stack.callback(supervisor.shut_down)
        yield LabConnection(supervisor.name), notes


def _runs_from(lab_name: str, folder: Path) -> bool:
    try:
        main_file = LabConnection(lab_name).topology.main_file
    except LabNotRunning:
        return False
    return Path(main_file or "/").resolve().parent == folder.resolve()


def _require_nodes(exercise: Exercise, running: Topology) -> None:
    """Raise an error if a student has taken a node or a link out of the running lab."""
    missing = [name for name in exercise.topology.nodes if name not in running.nodes]
    for a, b in (pair for goal in exercise.goals for pair in goal.down):
        try:
            running.links_between(a, b)
        except LabError:
            missing.append(f"the link {a} - {b}")
    if missing:
        raise LabError(
            f"the running lab lacks {join_unique(missing)}; after `lab down`, this command checks "
            "your files in the exercise's own network"
        )


def _check_lab(exercise: Exercise, remote: LabConnection, folder: Path) -> Result:
    """Check a running lab. The links that a goal takes down are up again afterwards."""
    deadline = time.monotonic() + exercise.wait_seconds
    misses: dict[str, _Miss] = {}
    notes: list[str] = []
    for down in sorted({goal.down for goal in exercise.goals}):
        goals = [goal for goal in exercise.goals if goal.down == down]
        goals = [goal for goal in goals if not misses.keys() & goal.needs]  # These cannot count.
        if not goals:
            continue
        with _links_down(remote, down):
            try:
                waiting.wait_for_convergence(remote, _WAIT_AFTER_TIMEOUT if notes else None)
            except waiting.ConvergenceTimeout as error:
                causes = daemons.all_faults(NetworkState.of(remote, 4))
                reasons = [f"{cause.text}. {cause.evidence}".rstrip(". ") for cause in causes]
                notes = notes or [
                    f"the goals were judged although {error}",
                    *(reasons if exercise.names_causes else ()),
                ]
            misses |= _judge(exercise, goals, remote, folder, deadline)
    problems = _problems(remote) if exercise.names_causes else {}
    for node, limit in remote.supervisor.killed_machines().items():
        problems[node] = [f"all programs were killed for {limit}"]
    for node in remote.supervisor.nodes_starting():
        problems.setdefault(node, []).append(_STILL_RUNNING)
    outcomes = _outcomes(exercise, misses, problems)
    return Result(exercise.name, NO_SEED, outcomes, notes=notes + notes_by_problem(problems))


@contextlib.contextmanager
def _links_down(remote: LabConnection, pairs: Sequence[tuple[str, str]]) -> Iterator[None]:
    states = remote.supervisor.link_states()
    with contextlib.ExitStack() as stack:
        for a, b in pairs:
            for number in remote.refresh().links_between(a, b):
                if states[number].state in ("up", "cut"):
                    stack.callback(remote.supervisor.set_link, number, states[number].state)
                    remote.supervisor.set_link(number, "down")
        yield


def _judge(
    exercise: Exercise, goals: list[Goal], remote: LabConnection, folder: Path, deadline: float
) -> dict[str, _Miss]:
    """Judge all the goals at once, again and again until they are met or the deadline comes."""
    while True:
        observer = Observer(remote, folder)
        with ThreadPoolExecutor(_GOALS_AT_ONCE) as pool:
            futures = {goal.name: pool.submit(goal.condition.judge, observer) for goal in goals}
        shortfalls = {name: it for name, future in futures.items() if (it := future.result())}
        if not shortfalls or time.monotonic() + _RETRY_PAUSE >= deadline:
            break
        time.sleep(_RETRY_PAUSE)
    return {name: _explained(exercise, it, observer) for name, it in shortfalls.items()}


def _explained(exercise: Exercise, shortfall: Shortfall, observer: Observer) -> _Miss:
    if not exercise.names_causes:
        return _Miss(shortfall.symptom)
    cause, hints, fallback = shortfall.explain()
    if cause and fallback and _is_fixed(exercise, cause):
        cause, hints = fallback, ()
    return _Miss(shortfall.symptom, cause and dhcp.with_server(observer.state(4), cause), hints)


def _is_fixed(exercise: Exercise, cause: Cause) -> bool:
    """Return whether a setting is in nodes that the student may not change."""
    nodes = {cause.node, cause.other_node} & exercise.topology.nodes.keys()
    return bool(nodes) and nodes.isdisjoint(exercise.may_change)


def _problems(remote: LabConnection) -> _Problems:
    problems = remote.supervisor.startup_problems()
    with_daemons = remote.supervisor.daemon_reports() if any(problems.values()) else {}
    for node, lines in problems.items():
        # A routing daemon's routine messages would hide the reason.
        if lines and node not in with_daemons and (log := log_end(remote, node)):
            lines.append(f"the log ends with {log}")
    for node, stopped in remote.supervisor.stopped_daemons().items():
        for daemon, message in stopped.items():
            lines = problems.setdefault(node, [])
            if not message:
                lines.append(f"{daemon} has stopped")
            elif not any(message in line for line in lines):
                lines.append(f"{daemon} has stopped, and its last message was {message[:200]!r}")
    return problems


def _outcomes(exercise: Exercise, misses: dict[str, _Miss], problems: _Problems) -> list[Outcome]:
    outcomes = {outcome.name: outcome for outcome in exercise.blank_outcomes()}
    for goal in exercise.goals:
        outcome = outcomes[goal.name]
        if unmet := [outcomes[name] for name in goal.needs if outcomes[name].failed]:
            # What else this goal lacks may be a result of the same mistakes.
            outcome.problem = f"this goal needs the goal {unmet[0].name}, which is not met"
            outcome.description += f" It needs the goal {unmet[0].name}."
            outcome.findings = [finding for each in unmet for finding in each.findings]
        elif miss := misses.get(goal.name):
            outcome.problem = miss.symptom
            outcome.findings = [_finding(exercise, goal, miss, problems)]
        elif goal.needs_one_of and misses.keys() >= set(goal.needs_one_of):
            outcome.problem = "this goal counts only in a network in which something works"
            outcome.description += " It counts only if something works."
        outcome.passed = not outcome.problem
    return list(outcomes.values())


def _finding(exercise: Exercise, goal: Goal, miss: _Miss, problems: _Problems) -> Finding:
    should = f"The goal is: {goal.description}"
    failures = " and ".join(f"{a} - {b}" for a, b in goal.down)
    when = f"With the link {failures} down, " if goal.down else ""
    symptom, cause, hints = f"{when}{miss.symptom}.", miss.cause, miss.hints
    if cause is None:
        evidence = [*hints, *_problems_in(exercise.may_change, problems)[:_MAX_UNRELATED_PROBLEMS]]
        return Finding(goal.name, symptom, evidence, should, vagueness=_UNKNOWN_CAUSE)
    evidence = [line for line in (cause.evidence, *hints) if line]
    if _is_fixed(exercise, cause):  # The mistake is somewhere else.
        evidence.insert(0, f"{cause.text}, but you may not change {cause.node}.")
        return Finding(cause.key, symptom, evidence, should, vagueness=1)
    evidence += _problems_in((cause.node, cause.other_node), problems)
    return Finding(cause.key, f"{when}{cause.text}.", evidence, should)


def _problems_in(nodes: Sequence[str], problems: _Problems) -> list[str]:
    return [f"In {node}, {problem}." for node in nodes for problem in problems.get(node, ())]
