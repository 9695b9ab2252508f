"""This module fills in Canvas's gradebook, in the form that `lib/gradebook_importer.rb` reads.

Canvas sets every grade that is in the file, and an empty cell removes a grade. So the upload has
only this assignment's column, and only the students who got a grade.
"""

import re
from pathlib import Path

from lab.common.errors import LabError
from lab.grade.grades import Grade
from lab.grade.lms.submission import CANVAS, Submission
from lab.grade.result_store import ResultStore
from lab.grade.rubric import Rubric
from lab.grade.upload.base import BaseGradebook, CsvTable, Row, RowMatch

# Canvas takes these columns only in this order.
_STUDENT_COLUMNS = (
    *("student", "lastname", "firstname", "id", "sis user id", "sis login id"),
    *("integration id", "root account", "section"),
)
_POINTS = "points possible"
# Canvas groups thousands as the teacher's language does, and gives at most two decimals.
_NUMBER = re.compile(
    r"(?P<whole>\d+|\d{1,3}(?:[.,\s'\u2019]\d{3})+)(?:(?P<point>[.,])(?P<rest>\d\d?))?"
)


def is_heading(rows: list[Row]) -> bool:
    """Return whether the first of these rows is the heading of Canvas's gradebook."""
    cells = {cell.strip().lower() for cell in rows[0]}
    return "id" in cells and bool(cells & {"student", "lastname"})


class CanvasGradebook(BaseGradebook):
    """A CanvasGradebook is the CSV file that Canvas exports from its gradebook."""

    def __init__(self, table: CsvTable, column: str | None, rubric: Rubric) -> None:
        super().__init__(table, rubric)
        self._id = self.headings.index("id")
        points = [row for row in self.students if _POINTS in map(_plain, row)]
        if not points:
            raise LabError(f"{table.path} has no row of Points Possible; export it again")
        self._points = points[0]
        self.students = [row for row in self.students if row[self._id].strip()]
        for row in self.students:  # A spreadsheet may have changed the id 12 to 12.00.
            row[self._id] = re.sub(r"[.,]0+$", "", row[self._id].strip())
        self._name = self.headings.index("student" if "student" in self.headings else "lastname")
        self._column = self._find_column(column)
        number = _NUMBER.fullmatch(self._points[self._column].strip())
        if not number:
            raise self.bad_maximum_error(self._column, self._points[self._column])
        self._maximum = float(re.sub(r"\D", "", number["whole"]) + f".{number['rest'] or 0}")
        self._decimal_point = number["point"] or "."

    @property
    def canvas_users(self) -> set[str]:
        return {row[self._id] for row in self.students}

    def match(self, submission: Submission, ids: list[str]) -> RowMatch:
        """Find a student's row. Canvas's user numbers are used only for Canvas's own download."""
        if submission.site != CANVAS:
            return self.match_by_id(ids)
        return RowMatch([row for row in self.students if row[self._id] in ids])

    def write_upload_files(self, grades: list[Grade], store: ResultStore) -> list[str]:
        notes, rows = [*self.notes], []
        for grade, row in self.pair_with_rows(grades, notes):
            name = grade.submission.name
            if grade.score is None:
                continue
            if row[self._column].strip().upper() == "EX":
                notes.append(f"{name} is excused in Canvas, and the upload keeps that")
            else:
                text = self._text(grade.score / (self.rubric.max_score or 1))
                if not self.set_grade(grade, row, self._column, text, notes):
                    continue
            student = row[self._name]
            if grade.submission.site == CANVAS and not _is_named(grade.submission.who, student):
                notes.append(f"the grade of {name} goes to {student}, whose name is different")
            rows.append(row)
        # The maximum is written again, as Canvas would read the comma of 1,000 as a decimal sign.
        self._points[self._column] = self._text(1)
        kept = [self.headings.index(name) for name in _STUDENT_COLUMNS if name in self.headings]
        rows = [self.table.rows[0], self._points, *rows]
        self.write(store.folder, ([row[n] for n in (*kept, self._column)] for row in rows))
        return notes

    def upload_instructions(self, folder: Path) -> str:
        return f"In Canvas's gradebook, choose Import and give it {folder / 'upload.csv'}."

    def _text(self, share: float) -> str:
        """Return a fraction of the maximum as points, with the gradebook's decimal sign."""
        return f"{share * self._maximum:.2f}".replace(".", self._decimal_point)

    def _find_column(self, wanted: str | None) -> int:
        """Return the column for the grades. An assignment's heading is like "Router (123)"."""
        assignments = [n for n, h in enumerate(self.headings) if re.search(r"\(\d+\)$", h)]
        word = wanted or self.rubric.name
        found = self.find_columns(word, assignments)
        if not found and wanted is None and len(assignments) == 1:
            found, heading = assignments, self.table.rows[0][assignments[0]]
            self.notes.append(f"the grades are in {heading!r}, the only assignment there")
        return self.require_one_column(found, word, assignments)


def _plain(cell: str) -> str:
    return " ".join(cell.lower().split())


def _is_named(who: str, student: str) -> bool:
    """Return whether the name in a file's name is this student's.

    Canvas writes it in small letters there, and with its parts in another order.
    """
    parts = re.findall(r"\w+", student.casefold())
    return all(part in who.casefold() for part in parts)
