"""A class's marks as CSV, as a workbook and as JSON."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lab.check.assignment import Assignment
from lab.check.reports import files, findings
from lab.common.text import escape_controls
from lab.grade.grades import Grade
from lab.grade.similarity import SimilarPair


def write_csv(folder: Path, task: Assignment, marks: list[Grade]) -> None:
    """Programs read these, so every score in them is a number: 0 if it could not be graded."""
    grades = (
        [
            mark.submission.name,
            f"{mark.score or 0:g}",
            *(f"{score or 0:g}" for score in _scores(mark, task)),
        ]
        for mark in marks
        if mark.result or mark.score is not None
    )
    _write_rows(folder / "grades.csv", [["submission", "score", *_names(task)], *grades])
    reasons = ([mark.submission.name, mark.reason] for mark in marks if mark.reason)
    _write_rows(folder / "reasons.csv", [["submission", "reason"], *reasons])


def write_workbook(path: Path, task: Assignment, marks: list[Grade]) -> None:
    import xlsxwriter

    data = io.BytesIO()
    as_text = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(data, as_text) as book:
        sheet, bold = book.add_worksheet("Grades"), book.add_format({"bold": True})
        checks = [f"{item.check.name} ({item.points:g})" for item in task.items]
        headings = ["submission", "student", "id", "score", "maximum", "status", "reason", "late"]
        headings += checks
        sheet.write_row(0, 0, headings, bold)
        for row, mark in enumerate(marks, 1):
            submission, was_graded = mark.submission, mark.result and mark.result.graded
            texts = (submission.name, submission.who, mark.ids)
            cells = [*map(escape_controls, texts), mark.score, task.max_score, mark.status]
            cells += [escape_controls(mark.reason), escape_controls(submission.late)]
            sheet.write_row(row, 0, cells)
            sheet.write_row(row, len(cells), _scores(mark, task) if was_graded else [])
        for column, width in enumerate((30, 22, 12, 8, 10, 12, 50, 14, *map(len, checks))):
            sheet.set_column(column, column, width + 1)
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(marks), len(headings) - 1)
    files.write_atomically(path, data.getvalue())


def class_as_json(
    task: Assignment,
    seed: int,
    marks: list[Grade],
    notes: list[str],
    alike: list[SimilarPair] | None,
) -> dict[str, Any]:
    return {
        "assignment": task.name,
        "seed": seed,
        "submissions": [_as_json(mark, task) for mark in marks],
        "notes": notes,
        "similar": None if alike is None else [pair._asdict() for pair in alike],
    }


def _as_json(mark: Grade, task: Assignment) -> dict[str, Any]:
    result = mark.result
    return {
        "submission": mark.submission.name,
        "student": mark.submission.who or None,
        "id": mark.ids or None,
        "status": mark.status,
        "score": mark.score,
        "max_score": task.max_score,
        "late": mark.submission.late or None,
        "reason": mark.reason or None,
        "assumed": notes_of(mark),
        "checks": dict(zip(_names(task), _scores(mark, task), strict=True))
        if result and result.graded
        else {},
        "findings": [m.finding.does for m in findings.rank_findings(result, True)[0]]
        if result
        else [],
    }


def notes_of(mark: Grade) -> list[str]:
    return [*mark.submission.notes, *(mark.result.notes if mark.result else ())]


def _names(task: Assignment) -> list[str]:
    return [item.check.name for item in task.items]


def _scores(mark: Grade, task: Assignment) -> list[float | None]:
    """None for a check that could not run."""
    if not mark.result:
        return [0] * len(task.items)
    return [None if outcome.skipped else outcome.score for outcome in mark.result.outcomes]


def _write_rows(path: Path, rows: Iterable[list[str]]) -> None:
    table = io.StringIO()
    csv.writer(table).writerows([_as_text(cell) for cell in row] for row in rows)
    files.write_atomically(path, table.getvalue().encode(errors="replace"))


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
