"""Grading several submissions at a time, each in a process of its own."""

import contextlib
import multiprocessing
import signal
from collections.abc import Iterator, Sequence

from lab.grade.grader import Graded, Grader
from lab.grade.intake import Submission

_grader: Grader


def _start_worker(grader: Grader) -> None:
    global _grader
    _grader = grader
    # The parent ends the workers, and their labs go too.
    signal.signal(signal.SIGINT, lambda *_: None)


def _grade(submission: Submission) -> Graded:
    return _grader.grade(submission)


@contextlib.contextmanager
def grade_all(
    grader: Grader, submissions: Sequence[Submission], jobs: int
) -> Iterator[Iterator[Graded]]:
    """Results as they come. Workers are forked, because a teacher's checks cannot be pickled."""
    with multiprocessing.get_context("fork").Pool(jobs, _start_worker, (grader,)) as pool:
        yield pool.imap_unordered(_grade, submissions)
