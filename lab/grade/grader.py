"""Grading one submission: it is unpacked, built and checked in a lab of its own."""

import hashlib
import os
from dataclasses import dataclass

from lab.check.assignment import Assignment
from lab.check.bench import sandbox
from lab.check.reports import text
from lab.check.results import Result
from lab.check.runner import Runner, unchecked
from lab.grade.gradebook import Gradebook
from lab.grade.intake import Contents, Rejected, Submission
from lab.text import printable
from lab.topology.model import KERNEL

_MAKEFILES = ("Makefile", "makefile", "GNUmakefile")


@dataclass(frozen=True)
class Grader:
    assignment: Assignment
    gradebook: Gradebook
    walls: sandbox.Sandbox
    build: str | None
    """A shell command of the teacher's; None for `make` where there is a Makefile."""
    router: tuple[str, ...]
    seed: int

    def grade(self, submission: Submission) -> tuple[str, Result, bool]:
        """Its name, its result, and whether that was already in the gradebook."""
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
                return submission.name, earlier, True
            result = self._check(contents)
        except Rejected as error:
            fingerprint, result = "", self._zero(f"the submission was not accepted: {error}")
        self.gradebook.save(submission.name, fingerprint, result)
        return submission.name, result, False

    def _check(self, contents: Contents) -> Result:
        with Runner() as runner:
            folder = runner.place.submission_folder
            contents.unpack(folder, sandbox.user())
            has_makefile = any((folder / name).exists() for name in _MAKEFILES)
            if build := ("make" * has_makefile if self.build is None else self.build):
                command = self.walls.wrap(["sh", "-c", build])
                failure, output = runner.place.run_build(command)
                if failure:
                    return self._zero(
                        f"the build (`{build}`) {failure}", output.decode(errors="replace")
                    )
            if self.router[0].startswith("./") and not os.path.lexists(folder / self.router[0]):
                listing = "\n".join(sorted(os.listdir(folder)))
                return self._zero(
                    f"there is no {self.router[0]} "
                    f"{'after the build' if build else 'and nothing to build it with'}",
                    f"the submission holds:\n{listing}",
                )
            program = KERNEL if self.router == KERNEL else self.walls.wrap(self.router)
            return runner.run(self.assignment, self.assignment.items, program, self.seed)

    def _zero(self, problem: str, output: str = "") -> Result:
        details = "\n".join([f"Problem: {printable(problem)}", *text.tail(output, 30)])
        return unchecked(
            self.assignment, self.assignment.items, self.seed, printable(problem), details
        )
