"""Grading a class: each submission is unpacked, built and checked in a lab of its own."""

import contextlib
import hashlib
import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from lab.check import formats, sandbox
from lab.check.assignment import Assignment
from lab.check.gradebook import Gradebook
from lab.check.results import Result
from lab.check.runner import Runner, unchecked
from lab.check.submissions import Contents, Rejected, Submission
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
            folder = Path(runner.remote.path(sandbox.SUBMISSION))
            contents.unpack(folder, sandbox.user())
            has_makefile = any((folder / name).exists() for name in _MAKEFILES)
            if build := ("make" * has_makefile if self.build is None else self.build):
                command = self.walls.wrap(["sh", "-c", build])
                failure, output = runner.remote.supervisor.run_job(
                    command, sandbox.BUILD_LIMITS, sandbox.BUILD_SECONDS
                )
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
        details = "\n".join([f"Problem: {printable(problem)}", *formats.tail(output, 30)])
        return unchecked(
            self.assignment, self.assignment.items, self.seed, printable(problem), details
        )


_grader: Grader


def _start_worker(grader: Grader) -> None:
    global _grader
    _grader = grader
    signal.signal(
        signal.SIGINT, lambda *_: None
    )  # the parent ends the workers, and their labs go too


def _grade(submission: Submission) -> tuple[str, Result, bool]:
    return _grader.grade(submission)


@contextlib.contextmanager
def grade_all(
    grader: Grader, submissions: Sequence[Submission], jobs: int
) -> Iterator[Iterator[tuple[str, Result, bool]]]:
    """Results as they come. Workers are forked, because a teacher's checks cannot be pickled."""
    with multiprocessing.get_context("fork").Pool(jobs, _start_worker, (grader,)) as pool:
        yield pool.imap_unordered(_grade, submissions)
