"""One run over a class: what can be kept is kept, and the rest is graded."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace

from lab.check.assignment import Assignment
from lab.check.results import Result
from lab.common.errors import LabError, suggest
from lab.grade.grader import Grader
from lab.grade.grades import Grade
from lab.grade.lms.submission import PLAIN, Submission, find_by_name
from lab.grade.result_store import ResultStore, StoredResult
from lab.grade.submission_files import SubmissionFiles, SubmissionRejected
from lab.grade.workers import Verdicts

GradeFunction = Callable[[Iterable[tuple[str, SubmissionFiles]]], Verdicts]
GradeCallback = Callable[[Grade, str], None]
"""It is given each mark as soon as it is known, and how that stands to the earlier run."""


@dataclass
class Plan:
    to_grade: list[Submission]
    kept: list[Grade]
    """With `--only`, these are the marks of everybody else."""
    notes: list[str]

    @property
    def all_submissions(self) -> list[Submission]:
        return [*self.to_grade, *(mark.submission for mark in self.kept)]


def plan_partial_run(
    found: list[Submission], words: Collection[str], book: ResultStore, task: Assignment
) -> Plan:
    """Grade the named submissions. The others keep their results, in the download or not."""
    chosen = {}
    for word in words:
        fitting = find_by_name(word, found)
        if not fitting:
            known = suggest(word, (submission.name for submission in found))
            raise LabError(f"--only: the download has no submission {word!r}; {known}")
        if len(fitting) > 1:
            raise LabError(f"--only: {word!r} fits {' and '.join(s.name for s in fitting[:5])}")
        chosen[fitting[0].name] = fitting[0]
    others = {s.name: s for s in found if s.name not in chosen}
    kept = []
    for record in book.stored_results():
        name = record.submission.name
        if any(_is_same_owner(record.submission, one) for one in chosen.values()):
            continue
        if {o.name for o in record.result.outcomes} != {item.check.name for item in task.items}:
            raise LabError(
                f"--only cannot keep the result of {name}, which is for other checks; "
                "grade the whole class again"
            )
        submission = others.pop(name, record.submission)
        kept.append(
            Grade(
                submission,
                rescale(record.result, task),
                is_from_earlier_run=True,
                files_fingerprint=record.files_fingerprint,
            )
        )
    notes = [f"{name} has not been graded yet, and --only leaves it out" for name in others]
    return Plan(list(chosen.values()), kept, notes)


def _is_same_owner(stored: Submission, new: Submission) -> bool:
    """A student's files may have another name in a later download, but the site's id stays."""
    has_own_id = new.site != PLAIN and any(one for ids in new.ids for one in ids)
    return stored.name == new.name or (
        has_own_id and (stored.site, stored.ids) == (new.site, new.ids)
    )


def grade_all(
    found: list[Submission],
    grader: Grader,
    book: ResultStore,
    workers: GradeFunction,
    force: bool,
    tell: GradeCallback,
) -> None:
    """Each result is stored as soon as it is known, so an interrupted run loses little."""
    submissions = {submission.name: submission for submission in found}
    fingerprints: dict[str, tuple[str, str]] = {}

    def save(name: str, result: Result) -> None:
        before = book.load(name, None)
        record = StoredResult(submissions[name], result, *fingerprints.get(name, ("", "")))
        book.save(record)
        has_changed = before and before.graded and result.graded and before.score != result.score
        remark = f"(was {before.score:g})" if before and has_changed else ""
        tell(Grade(record.submission, result, files_fingerprint=record.files_fingerprint), remark)

    def keep(name: str, earlier: Result) -> None:
        result = rescale(earlier, grader.assignment)
        record = StoredResult(submissions[name], result, *fingerprints[name])
        book.save(record, is_new=False)
        remark = "(graded earlier)" if result == earlier else "(graded earlier, with other points)"
        tell(Grade(record.submission, result, files_fingerprint=record.files_fingerprint), remark)

    def tasks() -> Iterator[tuple[str, SubmissionFiles]]:
        for name, submission in submissions.items():
            try:
                contents = SubmissionFiles(submission.entries())
            except SubmissionRejected as error:
                save(name, grader.rejected_result(error))
                continue
            files_hash = contents.fingerprint()
            fingerprints[name] = grader.fingerprint(files_hash), files_hash
            if not force and (earlier := book.load(name, fingerprints[name][0])):
                keep(name, earlier)
            else:
                yield name, contents

    with contextlib.closing(workers(tasks())) as verdicts:
        for name, verdict in verdicts:
            if isinstance(verdict, Result):
                save(name, verdict)
            else:
                book.remove(name)  # the earlier result is of something else
                tell(
                    Grade(
                        submissions[name],
                        None,
                        str(verdict),
                        files_fingerprint=fingerprints[name][1],
                    ),
                    "",
                )


def rescale(result: Result, task: Assignment) -> Result:
    """Return the result with the points, the parts and the order that the assignment has now."""
    before = {outcome.name: outcome for outcome in result.outcomes}
    pairs = ((item, before[item.check.name]) for item in task.items)
    outcomes = [replace(o, points=i.points, part=i.part, hidden=i.hidden) for i, o in pairs]
    return replace(result, assignment=task.name, outcomes=outcomes)
