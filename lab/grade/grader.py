"""Grading one submission: it is unpacked, built and checked in a lab of its own."""

import contextlib
import hashlib
import os
from dataclasses import dataclass
from typing import NamedTuple

from lab.check import sanitized
from lab.check.assignment import Assignment
from lab.check.bench import sandbox
from lab.check.bench.patience import NoVerdict
from lab.check.recipes import RECIPES
from lab.check.reports import text
from lab.check.results import Result
from lab.check.runner import Job, Runner, unchecked
from lab.grade.gradebook import Gradebook
from lab.grade.intake import Contents, Rejected, Submission
from lab.text import printable

_MAKEFILES = ("Makefile", "makefile", "GNUmakefile")


class Graded(NamedTuple):
    name: str
    result: Result | None
    earlier: bool = False
    """Whether the result was already in the gradebook."""
    no_verdict: str = ""
    """Why there is no result."""


@dataclass(frozen=True)
class Grader:
    assignment: Assignment
    gradebook: Gradebook
    walls: sandbox.Sandbox
    build: str | None
    """A shell command of the teacher's; None for the course's recipe, or else `make`."""
    router: tuple[str, ...]
    seed: int

    def grade(self, submission: Submission) -> Graded:
        try:
            contents = Contents(submission.path)
            method = (
                contents.fingerprint(),
                self.assignment.fingerprint,
                self.build,
                self.router,
                self.walls.exposed,
                self.seed,
            )
            fingerprint = hashlib.sha256(ascii(method).encode()).hexdigest()
            if earlier := self.gradebook.load(submission.name, fingerprint):
                return Graded(submission.name, earlier, earlier=True)
            result = self._check(contents)
        except Rejected as error:
            fingerprint, result = "", self._zero(f"the submission was not accepted: {error}")
        except NoVerdict as error:
            return Graded(submission.name, None, no_verdict=str(error))
        self.gradebook.save(submission.name, fingerprint, result)
        return Graded(submission.name, result)

    def _check(self, contents: Contents) -> Result:
        with Runner(Job(self.assignment, self.router, self.walls, self.seed)) as runner:
            runner.place.try_sandbox(self.walls)
            folder = runner.place.submission_folder
            contents.unpack(folder, sandbox.user())
            has_makefile = any((folder / name).exists() for name in _MAKEFILES)
            is_c = sanitized.has_c_sources(folder)
            name = build = "make" * has_makefile if self.build is None else self.build
            if self.build is None and (recipe := RECIPES.get(self.assignment.via)):
                name, build = recipe.name, recipe.build
            if build:
                failure, output = runner.place.run_build(self.walls.wrap(["sh", "-c", build]))
                if failure:
                    return self._zero(
                        f"the build (`{name}`) {failure}", output.decode(errors="replace")
                    )
            if self.router[0].startswith("./") and not os.path.lexists(folder / self.router[0]):
                listing = "\n".join(sorted(os.listdir(folder)))
                return self._zero(
                    f"there is no {self.router[0]} "
                    f"{'after the build' if build else 'and nothing to build it with'}",
                    f"the submission holds:\n{listing}",
                )
            result, style = runner.run(self.assignment.items)
            if (
                build
                and is_c
                and not result.passed
                and (not result.problem or "SIG" in result.problem)
            ):
                with contextlib.suppress(NoVerdict, Rejected, OSError):  # the score is known
                    runner.place.empty_submission_folder()
                    contents.unpack(folder, sandbox.user())
                    sanitized.add_findings(runner, build, self.assignment.items, style, result)
            return result

    def _zero(self, problem: str, output: str = "") -> Result:
        details = "\n".join([f"Problem: {printable(problem)}", *text.tail(output, 30)])
        return unchecked(
            self.assignment, self.assignment.items, self.seed, printable(problem), details
        )
