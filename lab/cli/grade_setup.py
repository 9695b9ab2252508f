"""This module prepares `lab grade` for each kind of assignment: a program, or an exercise.

Both classes read the teacher's file when they are made, so that an error comes before any grading.
"""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path

from lab.check import assignment as assignments
from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.sandbox import Sandbox
from lab.cli import exercises
from lab.cli.common import was_given
from lab.common.errors import LabError
from lab.exercise import reader
from lab.grade import similarity, variant_owners
from lab.grade.exercise_grader import ExerciseGrader
from lab.grade.grader import BaseGrader, Grader, require_build_tools, rubric_of
from lab.grade.session import Plan
from lab.topology.programs import parse_router_option

_SEED_LIMIT = 10**6
_EXERCISE_OPTIONS = (
    *("output", "gradebook", "column", "site", "only", "force", "jobs", "cluster", "as_json"),
)


@dataclass(frozen=True)
class GradeOptions:
    """A GradeOptions holds the arguments of one `lab grade`. `grade.py` has their help texts."""

    assignment_name: str
    folder: Path
    """This is DOWNLOAD. It may also be an archive."""
    output: Path
    gradebook: Path | None
    column: str | None
    site: str | None
    only: tuple[str, ...]
    compare: bool
    starters: tuple[Path, ...]
    force: bool
    jobs: int | None
    cluster: str | None
    build: str | None
    router: str
    no_sandbox: bool
    via: str | None
    parts: tuple[str, ...]
    without: tuple[str, ...]
    skip: tuple[str, ...]
    seed: int | None
    expose: tuple[str, ...]
    as_json: bool


class ProgramSetup:
    """A ProgramSetup is for an assignment in which students write a router or a switch."""

    def __init__(self, options: GradeOptions) -> None:
        selection = assignments.CheckSelection(options.parts, options.without, options.skip)
        assignment = assignments.load(options.assignment_name, options.via, selection)
        self._options, self._assignment = options, assignment
        self._router = parse_router_option(options.router) if was_given("router") else None
        if not options.cluster:
            self._require_machine()
        self.rubric = rubric_of(assignment)
        self.notes: list[str] = []
        self.find_similar: similarity.Finder | None = None
        if options.compare:
            is_rl = bool(assignment.dialect and assignment.dialect.is_rl)
            self.find_similar = similarity.make_finder(options.starters, is_rl)

    def _require_machine(self) -> None:
        """Raise an error if this machine lacks the sandbox or a build tool."""
        if not self._options.no_sandbox and (reason := LabBackend.unavailable_reason()):
            raise LabError(
                f"no namespace can be made here ({reason}), so there is no sandbox; `lab doctor` "
                "says how to fix this. Add --no-sandbox only on a machine that submissions may "
                "damage"
            )
        require_build_tools(self._assignment, self._options.build)

    def make_grader(self, _plan: Plan, earlier_seed: int | None) -> BaseGrader:
        options, assignment, router_command = self._options, self._assignment, self._router
        seed = options.seed
        if seed is None:
            # A stored result is valid only for its own seed, so a second run uses the first run's.
            seed = secrets.randbelow(_SEED_LIMIT) if earlier_seed is None else earlier_seed
        exposed = list(options.expose)
        if router_command:
            exposed += [
                word for word in router_command if os.path.isabs(word) and os.path.exists(word)
            ]
        # A submission must not read the other submissions, or the results.
        hidden = [str(path.resolve()) for path in (options.folder, options.output) if path.is_dir()]
        # The teacher may let the lab's own router run each student's protocol file.
        is_ours = bool(assignment.routing and router_command and router_command[0] == "lab-router")
        sandbox = Sandbox(exposed=tuple(exposed), hidden=tuple(hidden), with_builtin_router=is_ours)
        return Grader(assignment, sandbox, options.build, router_command, seed, options.no_sandbox)


class ExerciseSetup:
    """An ExerciseSetup is for an exercise, in which students configure a network."""

    find_similar = None

    def __init__(self, options: GradeOptions, path: Path) -> None:
        exercises.refuse_options_except(_EXERCISE_OPTIONS)
        self._exercise = reader.load(path, "1")
        self._grader = ExerciseGrader(self._exercise, (options.folder, options.output))
        if not options.cluster:
            self._grader.require_machine()
        self.rubric, self.notes = self._grader.rubric, self._exercise.notes

    def make_grader(self, plan: Plan, _earlier_seed: int | None) -> BaseGrader:
        if self._exercise.has_variants:
            variants = variant_owners.choose_variants(self._exercise, plan.all_submissions)
            self._grader.variants = variants
        return self._grader
