"""This module judges a lab by the goals of an exercise."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from lab.check.results import NO_SEED, Finding, Outcome, Result
from lab.exercise import folder as folders
from lab.exercise.goals import Goal, Shortfall
from lab.exercise.probes import Prober
from lab.exercise.reader import Exercise, Scripts
from lab.exercise.state import NetworkState
from lab.net.channel.remote import LabConnection, LabNotRunning
from lab.net.client import startup, waiting
from lab.net.client.lab import Lab
from lab.topology import sources
from lab.topology.machine import Machine, MachineSandbox

_PROBES_AT_ONCE = 16
_UNKNOWN_CAUSE = 2
"""This is the vagueness of a finding that only repeats what the hosts saw."""

_Problems = Mapping[str, Sequence[str]]
"""These say what failed in each node's start-up script."""


def check_folder(exercise: Exercise, folder: Path, lab_name: str) -> Result:
    """Check the lab with this name if it was started from this folder, or else the files."""
    if _runs_from(lab_name, folder):
        result = check_lab(exercise, lab_name)
        result.program = "your running lab; to check the files instead, run `lab down` first"
        result.notes.append(
            f"`lab save .` keeps your work; in the saved files, {folders.what_counts(exercise)}"
        )
        return result
    with tempfile.TemporaryDirectory() as name:
        notes = folders.write_students_lab(exercise, folder, Path(name))
        result = _start_and_check(exercise, Path(name))
    return replace(result, program="the files in this folder", notes=notes + result.notes)


def check_scripts(exercise: Exercise, scripts: Scripts) -> Result:
    """Check the exercise's start, with these scripts in place of their nodes' own."""
    with tempfile.TemporaryDirectory() as name:
        folders.write_lab(exercise, exercise.start | scripts, Path(name))
        return _start_and_check(exercise, Path(name))


def check_lab(exercise: Exercise, lab_name: str) -> Result:
    """Check a running lab. The links that a goal takes down are up again afterwards."""
    lab, remote = Lab(lab_name), LabConnection(lab_name)
    shortfalls: dict[str, Shortfall | None] = {}
    notes = []
    for down in sorted({goal.down for goal in exercise.goals}):
        goals = [goal for goal in exercise.goals if goal.down == down]
        with _links_down(remote, down):
            try:
                waiting.wait_for_convergence(remote)
            except waiting.ConvergenceTimeout as error:
                notes.append(f"the goals were judged although {error}")
            shortfalls |= _judge(goals, NetworkState.of(lab, remote), Prober(lab, remote))
    problems = remote.supervisor.startup_problems()
    outcomes: dict[str, Outcome] = {}
    for goal in exercise.goals:
        unmet = [outcomes[name] for name in goal.needs if outcomes[name].failed]
        outcome = outcomes[goal.name] = Outcome(goal.name, goal.description, goal.points, False, "")
        if unmet:  # What else this goal lacks may be a result of the same mistakes.
            outcome.problem = f"this goal counts only with {', '.join(each.name for each in unmet)}"
            outcome.description += f" It counts only with {unmet[0].name}."
            outcome.findings = [finding for each in unmet for finding in each.findings]
        elif shortfall := shortfalls[goal.name]:
            outcome.problem = shortfall.symptom
            outcome.findings = [_finding(exercise, goal, shortfall, problems)]
        outcome.passed = not outcome.problem
    return Result(exercise.name, NO_SEED, list(outcomes.values()), notes=notes)


def _runs_from(lab_name: str, folder: Path) -> bool:
    try:
        main_file = LabConnection(lab_name).topology.main_file
    except LabNotRunning:
        return False
    return Path(main_file or "/").resolve().parent == folder.resolve()


def _start_and_check(exercise: Exercise, folder: Path) -> Result:
    topology = sources.load(folder)
    topology.sandbox = MachineSandbox()
    for name in exercise.may_change:
        topology.nodes[name].machine = topology.nodes[name].machine or Machine()
    startup.prepare_topology(topology, None, None)
    with startup.new_lab(topology, None) as supervisor:
        result = check_lab(exercise, supervisor.name)
    supervisor.shut_down()
    # These notes name the lines of the scripts that failed. The lab's logs are gone by now.
    notes = [note.removesuffix("; `lab logs` shows more") for note in topology.notes]
    return replace(result, notes=result.notes + (notes if exercise.names_causes else []))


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


def _judge(goals: list[Goal], state: NetworkState, prober: Prober) -> dict[str, Shortfall | None]:
    with ThreadPoolExecutor(_PROBES_AT_ONCE) as pool:
        futures = {goal.name: pool.submit(goal.condition.judge, state, prober) for goal in goals}
    return {name: future.result() for name, future in futures.items()}


def _finding(exercise: Exercise, goal: Goal, shortfall: Shortfall, problems: _Problems) -> Finding:
    should = f"The goal {goal.name} is: {goal.description}"
    failures = " and ".join(f"{a} - {b}" for a, b in goal.down)
    when = f"With the link {failures} down, " if goal.down else ""
    symptom, cause = f"{when}{shortfall.symptom}.", shortfall.cause
    if cause is None or not exercise.names_causes:
        hints = [shortfall.hint] if shortfall.hint and exercise.names_causes else []
        return Finding(goal.name, symptom, hints, should, vagueness=_UNKNOWN_CAUSE)
    if cause.node not in exercise.may_change:  # The mistake must be somewhere else.
        evidence = [f"{cause.text}, but you may not change {cause.node}.", cause.evidence]
        return Finding(cause.key, symptom, list(filter(None, evidence)), should, vagueness=1)
    evidence = [cause.evidence] if cause.evidence else []
    evidence += [f"In {cause.node}, {problem}." for problem in problems.get(cause.node, ())]
    return Finding(cause.key, f"{when}{cause.text}.", evidence, should)
