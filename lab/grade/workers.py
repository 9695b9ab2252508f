"""This module grades several submissions at a time, each in a process of its own."""

from collections.abc import Callable, Generator, Iterable
from contextlib import nullcontext
from functools import partial

from lab.check.harness.timeouts import NoVerdict
from lab.check.run.pool import Pool, WorkerKilled
from lab.grade.grader import Verdict
from lab.grade.submission_files import SubmissionFiles

KILLED_TWICE = "no verdict: the process that graded it was killed, twice"

Verdicts = Generator[tuple[str, Verdict], None, None]
"""This yields each submission's name and verdict when it is ready. Closing it stops the work."""


def grade_locally(
    grade: Callable[[SubmissionFiles], Verdict],
    submissions: Iterable[tuple[str, SubmissionFiles]],
    jobs: int,
) -> Verdicts:
    """Grade on this machine.

    A `LabError` stops all grading. It means that the machine is not set up, which would affect
    every submission.
    """

    # The pool passes each task the value of its worker's context. Here that value is always None.
    def work(contents: SubmissionFiles, _context: None) -> Verdict:
        return grade(contents)

    with Pool(jobs, nullcontext, reuse=False) as pool:
        for name, verdict in pool.run(
            (name, partial(work, contents)) for name, contents in submissions
        ):
            yield name, NoVerdict(KILLED_TWICE) if isinstance(verdict, WorkerKilled) else verdict
