"""Grading one submission: it is unpacked, built and checked in a lab of its own."""

import contextlib
import hashlib
import os
from dataclasses import dataclass, replace

from lab.check.assignment import Assignment
from lab.check.courses import RECIPES
from lab.check.harness import sandbox
from lab.check.harness.backends.lab import CheckLab
from lab.check.harness.failure import BrokenCheck
from lab.check.harness.timeouts import NoVerdict
from lab.check.reports import text
from lab.check.results import Result
from lab.check.run import sanitizer
from lab.check.run.outcomes import unchecked
from lab.check.run.runner import ON_SOCKETS, Job, ProcessRunner
from lab.grade import building
from lab.grade.building import Build
from lab.grade.intake import Contents, Rejected
from lab.own_files import own_fingerprint
from lab.text import printable
from lab.topology.programs import parse_router_option

Verdict = Result | NoVerdict | BrokenCheck


def require_build_tools(task: Assignment, build: str | None) -> None:
    """Those of the course's recipe, unless the teacher has a build of their own."""
    if task.via in RECIPES and build is None:
        CheckLab.require_tools(RECIPES[task.via].tools)


@dataclass(frozen=True)
class Grader:
    assignment: Assignment
    walls: sandbox.Sandbox
    build: str | None
    """A shell command of the teacher's; None for the course's recipe, or else `make`."""
    router: tuple[str, ...] | None
    """None for the course's program, or else the one that is found."""
    seed: int
    on_sockets: bool = False

    def fingerprint(self, files_hash: str) -> str:
        """Return a hash of all that a verdict depends on. The points are not among that."""
        code = (files_hash, self.assignment.fingerprint, own_fingerprint())
        options = (self.build, self.router, self.walls.exposed, self.seed, self.on_sockets)
        return hashlib.sha256(ascii((code, options)).encode()).hexdigest()

    def grade(self, contents: Contents) -> Verdict:
        notes = [*contents.notes, *[ON_SOCKETS] * self.on_sockets]
        try:
            result = self._check(contents, notes)
        except Rejected as error:
            result = self.not_graded(str(error), "\n".join(map("/".join, contents.names[:30])))
        except (NoVerdict, BrokenCheck) as error:
            return error
        result.notes[:0] = notes
        return result

    def not_accepted(self, why: Rejected) -> Result:
        return self.not_graded(f"the submission was not accepted: {why}")

    def not_graded(self, problem: str, output: str = "") -> Result:
        details = "\n".join([f"Problem: {printable(problem)}", *text.tail(output, 30)])
        task = self.assignment
        result = unchecked(task, task.items, self.seed, printable(problem), details)
        return replace(result, graded=False)

    def _check(self, contents: Contents, notes: list[str]) -> Result:
        recipe = RECIPES.get(self.assignment.via)
        if self.build is not None:
            build = Build(self.build, self.build)
        else:
            build = Build(recipe.build, recipe.name) if recipe else building.plan(contents.names)
        notes += [f"it is built in {build.folder}"] * (build.folder != ".")
        with ProcessRunner(
            Job(self.assignment, (), self.walls, self.seed, self.on_sockets)
        ) as runner:
            runner.backend.try_sandbox(self.walls)
            folder = runner.backend.submission_folder
            contents.unpack(folder, sandbox.user())
            is_c = sanitizer.has_c_sources(folder)
            if build.command:
                command = runner.backend.wrap(self.walls, ["sh", "-c", build.command])
                failure, data = runner.backend.run_build(command)
                if failure:
                    output = data.decode(errors="replace")
                    cause = building.cause(failure, output)
                    return self.not_graded(f"the build (`{build.name}`) {failure}{cause}", output)
            router = self.router or (parse_router_option(recipe.router) if recipe else None)
            if router is None:
                router, note = building.program(folder, contents.names, build)
                notes += filter(None, [note])
            elif router[0].startswith("./") and not os.path.lexists(folder / router[0]):
                raise build.lacks(router[0])
            runner.job = replace(runner.job, command=router)
            result, workarounds = runner.run(self.assignment.items)
            crashed = any(outcome.crashed for outcome in result.outcomes)
            may_help = crashed or not (result.passed or result.problem)
            if build.command and is_c and may_help:
                with contextlib.suppress(NoVerdict, BrokenCheck, Rejected, OSError):
                    runner.backend.empty_submission_folder()
                    contents.unpack(folder, sandbox.user())
                    items = sanitizer.crashes(self.assignment.items, result)
                    sanitizer.add_findings(runner, build.command, items, workarounds, result)
            return result
