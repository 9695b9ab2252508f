"""This module grades a class. It keeps the results that are still valid, and grades the rest."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass

from lab.check.results import Result
from lab.common.errors import LabError, suggest
from lab.grade.grader import BaseGrader
from lab.grade.grades import Grade
from lab.grade.lms.submission import PLAIN, Submission, find_by_name
from lab.grade.result_store import ResultStore, StoredResult
from lab.grade.rubric import Rubric
from lab.grade.submission_files import SubmissionFiles, SubmissionRejected
from lab.grade.workers import Verdicts

GradeFunction = Callable[[Iterable[tuple[str, SubmissionFiles]]], Verdicts]
GradeCallback = Callable[[Grade, str], None]
"""This function gets each grade as soon as it is known, with a remark such as "(was 80)"."""


@dataclass
class Plan:
    """A Plan says which submissions one run grades, and which earlier grades it keeps."""

    to_grade: list[Submission]
    kept: list[Grade]
    """With `--only`, these are the grades of all other students."""
    notes: list[str]

    @property
    def all_submissions(self) -> list[Submission]:
        return [*self.to_grade, *(grade.submission for grade in self.kept)]


def plan_partial_run(
    found: list[Submission], words: Collection[str], store: ResultStore, rubric: Rubric
) -> Plan:
    """Plan to grade only the named submissions.

    The others keep their stored results, even if they are not in this download.
    """
    chosen = {}
    for word in words:
        matches = find_by_name(word, found)
        if not matches:
            known = suggest(word, (submission.name for submission in found))
            raise LabError(f"--only: the download has no submission {word!r}; {known}")
        if len(matches) > 1:
            raise LabError(f"--only: {word!r} matches {' and '.join(s.name for s in matches[:5])}")
        chosen[matches[0].name] = matches[0]
    others = {s.name: s for s in found if s.name not in chosen}
    kept = []
    for record in store.stored_results():
        name = record.submission.name
        if any(_is_same_owner(record.submission, one) for one in chosen.values()):
            continue
        stored_checks = {outcome.name for outcome in record.result.outcomes}
        if stored_checks != {check.name for check in rubric.checks}:
            raise LabError(
                f"--only cannot keep the result of {name}, which is for other checks; "
                "grade the whole class again"
            )
        submission = others.pop(name, record.submission)
        kept.append(
            Grade(
                submission,
                rubric.rescale(record.result),
                is_from_earlier_run=True,
                files_fingerprint=record.files_fingerprint,
            )
        )
    notes = [f"{name} has not been graded yet, and --only leaves it out" for name in others]
    return Plan(list(chosen.values()), kept, notes)


def _is_same_owner(stored: Submission, new: Submission) -> bool:
    """Return whether two submissions belong to the same student or team.

    A student's files may have another name in a later download, but the site's id stays.
    """
    has_own_id = new.site != PLAIN and any(one for ids in new.ids for one in ids)
    return stored.name == new.name or (
        has_own_id and (stored.site, stored.ids) == (new.site, new.ids)
    )


def grade_all(
    found: list[Submission],
    grader: BaseGrader,
    store: ResultStore,
    workers: GradeFunction,
    force: bool,
    on_grade: GradeCallback,
) -> None:
    """Grade each submission that has changed since the last run, or all of them with `force`.

    Each result is stored as soon as it is known, so an interrupted run loses little.
    """
    submissions = {submission.name: submission for submission in found}
    # Each submission has two fingerprints: that of its verdict, and that of its files alone.
    # `StoredResult` explains them.
    fingerprints: dict[str, tuple[str, str]] = {}

    def save(name: str, result: Result) -> None:
        before = store.load(name, None)
        record = StoredResult(submissions[name], result, *fingerprints.get(name, ("", "")))
        store.save(record)
        has_changed = before and before.graded and result.graded and before.score != result.score
        remark = f"(was {before.score:g})" if before and has_changed else ""
        on_grade(
            Grade(record.submission, result, files_fingerprint=record.files_fingerprint), remark
        )

    def keep(name: str, earlier: Result) -> None:
        result = grader.rubric.rescale(earlier)
        record = StoredResult(submissions[name], result, *fingerprints[name])
        store.save(record, is_new=False)
        remark = "(graded earlier)" if result == earlier else "(graded earlier, with other points)"
        on_grade(
            Grade(record.submission, result, files_fingerprint=record.files_fingerprint), remark
        )

    def changed_submissions() -> Iterator[tuple[str, SubmissionFiles]]:
        for name, submission in submissions.items():
            try:
                contents = grader.read(submission)
            except SubmissionRejected as error:
                save(name, grader.rejected_result(error))
                continue
            files_hash = contents.fingerprint()
            fingerprints[name] = grader.fingerprint(files_hash + contents.variant), files_hash
            if not force and (earlier := store.load(name, fingerprints[name][0])):
                keep(name, earlier)
            else:
                yield name, contents

    with contextlib.closing(workers(changed_submissions())) as verdicts:
        for name, verdict in verdicts:
            if isinstance(verdict, Result):
                save(name, verdict)
            else:
                store.remove(name)  # the earlier result is for other files or other checks
                _, files_hash = fingerprints[name]
                grade = Grade(submissions[name], None, str(verdict), files_fingerprint=files_hash)
                on_grade(grade, "")
