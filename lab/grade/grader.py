"""This module grades one submission: it unpacks, builds and checks it in a lab of its own."""

import contextlib
import hashlib
import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from lab.check.assignment import Assignment
from lab.check.harness import sandbox
from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.failure import BrokenCheck
from lab.check.harness.timeouts import NoVerdict
from lab.check.results import Result
from lab.check.run import sanitizer
from lab.check.run.outcomes import blank_outcome
from lab.check.run.runner import NO_PRIVILEGES_NOTE, Job, ProcessRunner
from lab.common.source_hash import cached_source_hash
from lab.grade import building
from lab.grade.building import Build
from lab.grade.lms.submission import Submission
from lab.grade.rubric import Rubric
from lab.grade.submission_files import SubmissionFiles, SubmissionRejected
from lab.topology.programs import parse_router_option

Verdict = Result | NoVerdict | BrokenCheck


def require_build_tools(assignment: Assignment, build: str | None) -> None:
    """Raise an error if the course's usual build is used, and one of its tools is missing."""
    if assignment.recipe and build is None:
        LabBackend.require_tools(assignment.recipe.tools)


def rubric_of(assignment: Assignment) -> Rubric:
    return Rubric(assignment.name, [blank_outcome(item) for item in assignment.items])


class BaseGrader(ABC):
    """A grader holds the settings with which every submission of a class is graded."""

    seed: int

    @property
    @abstractmethod
    def rubric(self) -> Rubric: ...

    @abstractmethod
    def fingerprint(self, files_hash: str) -> str:
        """Return a hash of everything that a verdict depends on. The points are not part of it."""

    @abstractmethod
    def grade(self, contents: SubmissionFiles) -> Verdict:
        """Return the submission's result, or the error that prevented a fair verdict."""

    @abstractmethod
    def require_machine(self) -> None:
        """Raise an error if this machine lacks the sandbox, or a program that grading needs."""

    def read(self, submission: Submission) -> SubmissionFiles:
        return SubmissionFiles(submission.entries())

    def rejected_result(self, why: SubmissionRejected) -> Result:
        return self.ungraded_result(f"the submission was not accepted: {why}")

    def ungraded_result(self, problem: str, output: str = "") -> Result:
        return self.rubric.ungraded_result(self.seed, problem, output)


@dataclass(frozen=True)
class Grader(BaseGrader):
    """A Grader builds a student's program, and runs the checks of an assignment on it."""

    assignment: Assignment
    sandbox: sandbox.Sandbox
    build: str | None
    """This is the teacher's shell command. None means the course's usual build, or else `make`."""
    router: tuple[str, ...] | None
    """This is the command that starts the router. None means the course's usual command, or else
    the program that is found after the build."""
    seed: int
    unprivileged: bool = False

    @property
    def rubric(self) -> Rubric:
        return rubric_of(self.assignment)

    def fingerprint(self, files_hash: str) -> str:
        code = (files_hash, self.assignment.fingerprint, cached_source_hash())
        options = (self.build, self.router, self.sandbox.exposed, self.seed, self.unprivileged)
        return hashlib.sha256(ascii((code, options)).encode()).hexdigest()

    def grade(self, contents: SubmissionFiles) -> Verdict:
        notes = list(contents.notes)
        if self.unprivileged:
            notes.append(NO_PRIVILEGES_NOTE)
        try:
            result = self._check(contents, notes)
        except SubmissionRejected as error:
            result = self.ungraded_result(str(error), "\n".join(map("/".join, contents.paths[:30])))
        except (NoVerdict, BrokenCheck) as error:
            return error
        result.notes = notes + result.notes
        return result

    def require_machine(self) -> None:
        with ProcessRunner(Job(self.assignment, (), self.sandbox, self.seed)) as runner:
            require_build_tools(self.assignment, self.build)
            runner.backend.try_sandbox(self.sandbox)
            runner.prepare()

    def _check(self, contents: SubmissionFiles, notes: list[str]) -> Result:
        """Build and check a submission. Add a note for each thing that had to be assumed."""
        recipe = self.assignment.recipe
        if self.build is not None:
            build = Build(self.build, self.build)
        elif recipe:
            build = Build(recipe.build, recipe.name)
        else:
            build = building.choose_build(contents.paths, self.assignment.device)
        if build.folder != ".":
            notes.append(f"it is built in {build.folder}")
        job = Job(self.assignment, (), self.sandbox, self.seed, self.unprivileged)
        with ProcessRunner(job) as runner:
            runner.backend.try_sandbox(self.sandbox)
            folder = runner.backend.submission_folder
            contents.unpack(folder, sandbox.submission_uid())
            is_c = sanitizer.has_c_sources(folder)
            if build.command:
                command = runner.backend.wrap(self.sandbox, ["sh", "-c", build.command])
                failure, data = runner.backend.run_build(command)
                if failure:
                    output = data.decode(errors="replace")
                    cause = building.explain_failure(failure, output)
                    return self.ungraded_result(
                        f"the build (`{build.name}`) {failure}{cause}", output
                    )
            router = self.router
            if not router:
                router = parse_router_option(recipe.router) if recipe else None
            if router is None:
                router, note = building.find_program(
                    folder, contents.paths, build, self.assignment.device
                )
                if note:
                    notes.append(note)
            elif router[0].startswith("./") and not os.path.lexists(folder / router[0]):
                raise build.missing_program_error(router[0])
            runner.job = replace(runner.job, command=router)
            result, workarounds = runner.run(self.assignment.items)
            crashed = any(outcome.crashed for outcome in result.outcomes)
            sanitizer_may_help = crashed or not (result.passed or result.problem)
            if build.command and is_c and sanitizer_may_help:
                # A second build with AddressSanitizer adds findings, and changes no score.
                with contextlib.suppress(NoVerdict, BrokenCheck, SubmissionRejected, OSError):
                    runner.backend.clear_submission_folder()
                    contents.unpack(folder, sandbox.submission_uid())
                    items = sanitizer.crashed_checks(self.assignment.items, result)
                    sanitizer.add_findings(runner, build.command, items, workarounds, result)
            return result
