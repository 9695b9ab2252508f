"""One run over a class: what can be kept is kept, and the rest is graded."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from lab.check.assignment import Assignment
from lab.check.results import Result
from lab.grade.gradebook import Gradebook
from lab.grade.grader import Grader
from lab.grade.intake import Contents, Rejected
from lab.grade.marks import Mark
from lab.grade.sites import Submission
from lab.grade.workers import Verdicts

Workers = Callable[[Iterable[tuple[str, Contents]]], Verdicts]


class News(NamedTuple):
    mark: Mark
    remark: str = ""
    """How it stands to the earlier run."""


def grade_all(
    found: list[Submission], grader: Grader, book: Gradebook, workers: Workers, force: bool
) -> Iterator[News]:
    """Each is stored as soon as it is known, so an interrupted run loses little."""
    submissions = {submission.name: submission for submission in found}
    fingerprints: dict[str, str] = {}
    known: deque[News] = deque()

    def save(name: str, result: Result) -> News:
        before = book.load(name, None)
        book.save(name, fingerprints.get(name, ""), result)
        has_changed = before and before.graded and result.graded and before.score != result.score
        return News(
            Mark(submissions[name], result),
            f"(was {before.score:g})" if before and has_changed else "",
        )

    def tasks() -> Iterator[tuple[str, Contents]]:
        for name, submission in submissions.items():
            try:
                contents = Contents(submission.entries())
            except Rejected as error:
                known.append(save(name, grader.not_accepted(error)))
                continue
            fingerprint = fingerprints[name] = grader.fingerprint(contents)
            if force or not (earlier := book.load(name, fingerprint)):
                yield name, contents
                continue
            result = rescaled(earlier, grader.assignment)
            if result != earlier or not (book.reports(name) / "report.html").exists():
                book.save(name, fingerprint, result, is_new=False)
            remark = (
                "(graded earlier)" if result == earlier else "(graded earlier, with other points)"
            )
            known.append(News(Mark(submission, result), remark))

    with contextlib.closing(workers(tasks())) as verdicts:
        for name, verdict in verdicts:
            while known:
                yield known.popleft()
            if isinstance(verdict, Result):
                yield save(name, verdict)
            else:
                book.remove(name)  # the earlier result is of something else
                yield News(Mark(submissions[name], None, str(verdict)))
    yield from known


def rescaled(result: Result, task: Assignment) -> Result:
    """With the points, the parts and the order that the assignment has now."""
    before = {outcome.name: outcome for outcome in result.outcomes}
    pairs = ((item, before[item.check.name]) for item in task.items)
    outcomes = [replace(o, points=i.points, part=i.part) for i, o in pairs]
    return replace(result, assignment=task.name, outcomes=outcomes)
