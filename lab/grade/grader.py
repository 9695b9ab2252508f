"""Grading one submission: it is unpacked, built and checked in a lab of its own."""

import contextlib
import hashlib
import os
from dataclasses import dataclass, replace

from lab.check.assignment import Assignment
from lab.check.courses import BUILD_RECIPES
from lab.check.harness import sandbox
from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.failure import BrokenCheck
from lab.check.harness.timeouts import NoVerdict
from lab.check.reports import text
from lab.check.results import Result
from lab.check.run import sanitizer
from lab.check.run.outcomes import unchecked_result
from lab.check.run.runner import NO_PRIVILEGES_NOTE, Job, ProcessRunner
from lab.common.source_hash import cached_source_hash
from lab.common.text import escape_controls
from lab.grade import building
from lab.grade.building import Build
from lab.grade.submission_files import SubmissionFiles, SubmissionRejected
from lab.topology.programs import parse_router_option

Verdict = Result | NoVerdict | BrokenCheck


def require_build_tools(task: Assignment, build: str | None) -> None:
    """Those of the course's recipe, unless the teacher has a build of their own."""
    if task.io_method in BUILD_RECIPES and build is None:
        LabBackend.require_tools(BUILD_RECIPES[task.io_method].tools)


@dataclass(frozen=True)
class Grader:
    assignment: Assignment
    sandbox: sandbox.Sandbox
    build: str | None
    """A shell command of the teacher's; None for the course's recipe, or else `make`."""
    router: tuple[str, ...] | None
    """None for the course's program, or else the one that is found."""
    seed: int
    unprivileged: bool = False

    def fingerprint(self, files_hash: str) -> str:
        """Return a hash of all that a verdict depends on. The points are not among that."""
        code = (files_hash, self.assignment.fingerprint, cached_source_hash())
        options = (self.build, self.router, self.sandbox.exposed, self.seed, self.unprivileged)
        return hashlib.sha256(ascii((code, options)).encode()).hexdigest()

    def grade(self, contents: SubmissionFiles) -> Verdict:
        notes = [*contents.notes, *[NO_PRIVILEGES_NOTE] * self.unprivileged]
        try:
            result = self._check(contents, notes)
        except SubmissionRejected as error:
            result = self.ungraded_result(str(error), "\n".join(map("/".join, contents.paths[:30])))
        except (NoVerdict, BrokenCheck) as error:
            return error
        result.notes[:0] = notes
        return result

    def rejected_result(self, why: SubmissionRejected) -> Result:
        return self.ungraded_result(f"the submission was not accepted: {why}")

    def ungraded_result(self, problem: str, output: str = "") -> Result:
        details = "\n".join([f"Problem: {escape_controls(problem)}", *text.tail(output, 30)])
        task = self.assignment
        result = unchecked_result(task, task.items, self.seed, escape_controls(problem), details)
        return replace(result, graded=False)

    def _check(self, contents: SubmissionFiles, notes: list[str]) -> Result:
        recipe = BUILD_RECIPES.get(self.assignment.io_method)
        if self.build is not None:
            build = Build(self.build, self.build)
        else:
            build = (
                Build(recipe.build, recipe.name)
                if recipe
                else building.choose_build(contents.paths)
            )
        notes += [f"it is built in {build.folder}"] * (build.folder != ".")
        with ProcessRunner(
            Job(self.assignment, (), self.sandbox, self.seed, self.unprivileged)
        ) as runner:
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
            router = self.router or (parse_router_option(recipe.router) if recipe else None)
            if router is None:
                router, note = building.find_program(folder, contents.paths, build)
                notes += filter(None, [note])
            elif router[0].startswith("./") and not os.path.lexists(folder / router[0]):
                raise build.missing_program_error(router[0])
            runner.job = replace(runner.job, command=router)
            result, workarounds = runner.run(self.assignment.items)
            crashed = any(outcome.crashed for outcome in result.outcomes)
            may_help = crashed or not (result.passed or result.problem)
            if build.command and is_c and may_help:
                with contextlib.suppress(NoVerdict, BrokenCheck, SubmissionRejected, OSError):
                    runner.backend.clear_submission_folder()
                    contents.unpack(folder, sandbox.submission_uid())
                    items = sanitizer.crashed_checks(self.assignment.items, result)
                    sanitizer.add_findings(runner, build.command, items, workarounds, result)
            return result
