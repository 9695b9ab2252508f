"""This module writes a class's grades as CSV, as a spreadsheet and as JSON."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lab.check.reports import files, findings
from lab.common.text import escape_controls
from lab.grade.grades import Grade
from lab.grade.rubric import Rubric
from lab.grade.similarity import SimilarPair


def write_csv(folder: Path, rubric: Rubric, grades: list[Grade]) -> None:
    """Write grades.csv and reasons.csv.

    Programs read them, so every score is a number. It is 0 if the submission could not be graded.
    """
    rows = [["submission", "score", *_names(rubric)]]
    for grade in grades:
        if grade.result or grade.score is not None:
            scores = [grade.score, *_scores(grade, rubric)]
            rows.append([grade.submission.name, *(f"{score or 0:g}" for score in scores)])
    _write_rows(folder / "grades.csv", rows)
    reasons = ([grade.submission.name, grade.reason] for grade in grades if grade.reason)
    _write_rows(folder / "reasons.csv", [["submission", "reason"], *reasons])


def write_workbook(path: Path, rubric: Rubric, grades: list[Grade]) -> None:
    import xlsxwriter

    data = io.BytesIO()
    as_text = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(data, as_text) as workbook:
        sheet, bold = workbook.add_worksheet("Grades"), workbook.add_format({"bold": True})
        checks = [f"{check.name} ({check.points:g})" for check in rubric.checks]
        headings = ["submission", "student", "id", "score", "maximum", "status", "reason", "late"]
        headings += checks
        sheet.write_row(0, 0, headings, bold)
        for row, grade in enumerate(grades, 1):
            submission, was_graded = grade.submission, grade.result and grade.result.graded
            texts = (submission.name, submission.who, grade.ids)
            cells = [*map(escape_controls, texts), grade.score, rubric.max_score, grade.status]
            cells += [escape_controls(grade.reason), escape_controls(submission.late)]
            sheet.write_row(row, 0, cells)
            sheet.write_row(row, len(cells), _scores(grade, rubric) if was_graded else [])
        for column, width in enumerate((30, 22, 12, 8, 10, 12, 50, 14, *map(len, checks))):
            sheet.set_column(column, column, width + 1)
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(grades), len(headings) - 1)
    files.write_atomically(path, data.getvalue())


def class_as_json(
    rubric: Rubric,
    seed: int,
    grades: list[Grade],
    notes: list[str],
    similar_pairs: list[SimilarPair] | None,
) -> dict[str, Any]:
    return {
        "assignment": rubric.name,
        "seed": seed,
        "submissions": [_as_json(grade, rubric) for grade in grades],
        "notes": notes,
        "similar": None if similar_pairs is None else [pair._asdict() for pair in similar_pairs],
    }


def _as_json(grade: Grade, rubric: Rubric) -> dict[str, Any]:
    result = grade.result
    checks = {}
    if result and result.graded:
        checks = dict(zip(_names(rubric), _scores(grade, rubric), strict=True))
    ranked, _advice = findings.rank_findings(result, reveal=True) if result else ([], [])
    return {
        "submission": grade.submission.name,
        "student": grade.submission.who or None,
        "id": grade.ids or None,
        "status": grade.status,
        "score": grade.score,
        "max_score": rubric.max_score,
        "late": grade.submission.late or None,
        "reason": grade.reason or None,
        "assumed": notes_of(grade),
        "checks": checks,
        "findings": [one.finding.does for one in ranked],
    }


def notes_of(grade: Grade) -> list[str]:
    """Return the notes on what was assumed when a submission was read and built."""
    doubts = [grade.submission.doubt] if grade.submission.doubt else []
    return [*doubts, *grade.submission.notes, *(grade.result.notes if grade.result else ())]


def _names(rubric: Rubric) -> list[str]:
    return [check.name for check in rubric.checks]


def _scores(grade: Grade, rubric: Rubric) -> list[float | None]:
    """Return the score of each check. It is None for a check that could not run."""
    if not grade.result:
        return [0] * len(rubric.checks)
    return [None if outcome.skipped else outcome.score for outcome in grade.result.outcomes]


def _write_rows(path: Path, rows: Iterable[list[str]]) -> None:
    table = io.StringIO()
    csv.writer(table).writerows([_as_text(cell) for cell in row] for row in rows)
    files.write_atomically(path, table.getvalue().encode(errors="replace"))


def _as_text(cell: str) -> str:
    """Put a quote before a cell that looks like a formula, so that no spreadsheet runs it."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
