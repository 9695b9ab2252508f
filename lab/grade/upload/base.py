"""This module has what Moodle's grading worksheet and Canvas's gradebook have in common."""

import codecs
import csv
import io
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from lab.check.reports import files
from lab.common.errors import LabError, suggest
from lab.grade.grades import Grade
from lab.grade.lms.submission import Submission
from lab.grade.result_store import ResultStore
from lab.grade.rubric import Rubric

Row = list[str]
_ID_HEADINGS = (
    *("sis user id", "sis login id", "integration id"),
    *("id number", "email address", "username"),
)


class CsvTable(NamedTuple):
    """A CsvTable is the contents of a CSV file."""

    path: Path
    delimiter: str
    rows: list[Row]
    """The first row has the headings."""


class RowMatch(NamedTuple):
    """A RowMatch lists the rows of a gradebook that may belong to one student or team."""

    rows: list[Row]
    is_team: bool = False
    """If this is true, all the rows get the grade. Otherwise there must be exactly one row."""
    hint: str = ""
    """This text ends the note that is written if no row matches."""


class BaseGradebook(ABC):
    """A gradebook is a course site's table of students, into which the grades are written.

    It is read before any grading, so that a wrong file is reported at once.
    """

    def __init__(self, table: CsvTable, rubric: Rubric) -> None:
        self.table, self.rubric = table, rubric
        self.headings = [heading.strip().lower() for heading in table.rows[0]]
        self.students = table.rows[1:]
        self.notes: list[str] = []

    @property
    def canvas_users(self) -> set[str]:
        """These are the students' user numbers, which only Canvas's gradebook has."""
        return set()

    @abstractmethod
    def write_upload_files(self, grades: list[Grade], store: ResultStore) -> list[str]:
        """Write the files to upload. Return notes, such as on each student who got no grade."""

    @abstractmethod
    def upload_instructions(self, folder: Path) -> str:
        """Return how to upload the files."""

    @abstractmethod
    def match(self, submission: Submission, ids: list[str]) -> RowMatch:
        """Find the rows of one student of a submission."""

    def lateness(self, submission: Submission) -> str:
        """Return what the gradebook or the download says about a late submission, if anything."""
        return submission.late

    def match_by_id(self, ids: list[str]) -> RowMatch:
        """Find rows by a student id, a login or an e-mail address, or the part before its @."""
        wanted = {one.lower() for one in ids if one}
        return RowMatch([row for row in self.students if wanted & set(self._ids_in(row))])

    def ids_of(self, submission: Submission) -> list[str]:
        """Return the ids, logins and e-mail addresses in the rows of a submission's students."""
        matches = (self.match(submission, ids) for ids in submission.ids or [[]])
        rows = (row for rows, is_team, _ in matches if is_team or len(rows) == 1 for row in rows)
        return [one for row in rows for one in self._ids_in(row)]

    def _ids_in(self, row: Row) -> list[str]:
        columns = [n for n, heading in enumerate(self.headings) if heading in _ID_HEADINGS]
        cells = [row[n].strip().lower() for n in columns]
        return [one for one in (*cells, *(cell.partition("@")[0] for cell in cells)) if one]

    def pair_with_rows(self, grades: list[Grade], notes: list[str]) -> list[tuple[Grade, Row]]:
        """Pair the grades with their rows. If there is any doubt, the row gets no grade."""
        pairs, file = [], self.table.path.name
        for grade in grades:
            submission = grade.submission
            # A submission with no ids is tried once too, since its name may match a row.
            for ids in submission.ids or [[]]:
                rows, is_team, hint = self.match(submission, ids)
                if len(rows) == 1 or is_team:
                    pairs += [(grade, row) for row in rows]
                    continue
                member = f" ({ids[0]})" if ids and len(submission.ids) > 1 else ""
                matches = f"{len(rows)} rows" if rows else "no row"
                notes.append(f"{submission.name}{member} matches {matches} of {file}{hint}")
        # A row is a list, which cannot be a key. So its `id` stands for it.
        grades_in_row = Counter(id(row) for _, row in pairs)
        shared = [grade.submission.name for grade, row in pairs if grades_in_row[id(row)] > 1]
        for name in dict.fromkeys(shared):  # This leaves out repeats.
            notes.append(f"{name} shares its row of {file} with another submission")
        return [(grade, row) for grade, row in pairs if grades_in_row[id(row)] == 1]

    def set_grade(self, grade: Grade, row: Row, column: int, new: str, notes: list[str]) -> bool:
        """Write a new grade into a row, and return whether it was written.

        If the row has a different grade already, a person may have entered it. So it is replaced
        with a note. It is not replaced at all if `--only` did not grade this student again.
        """
        old = row[column].strip()
        has_grade = old.strip("-") != ""  # A dash means that there is no grade.
        if has_grade and _digits(old) != _digits(new):
            does = "keeps" if grade.is_from_earlier_run else "replaces"
            notes.append(
                f"{grade.submission.name} has {old} in {self.table.path.name} and {new} here; "
                f"the upload {does} the {old}"
            )
            if grade.is_from_earlier_run:
                return False
        row[column] = new
        return True

    def find_columns(self, word: str, among: list[int]) -> list[int]:
        """Return the columns with this heading, or else those with it as a word of the heading."""
        exact = [n for n in among if self.headings[n] == word.lower()]
        pattern = rf"(?<!\w){re.escape(word.lower())}(?!\w)"
        if exact:
            return exact
        return [n for n in among if re.search(pattern, self.headings[n])]

    def require_one_column(self, found: list[int], word: str, among: list[int]) -> int:
        if len(found) != 1:
            known = suggest(word, (self.table.rows[0][n] for n in found or among))
            raise LabError(
                f"say with --column which column of {self.table.path} takes the grades; {known}"
            )
        return found[0]

    def bad_maximum_error(self, column: int, text: str) -> LabError:
        heading = self.table.rows[0][column]
        return LabError(
            f"in {self.table.path}, the maximum of {heading!r} is {text!r}, not a number"
        )

    def write(self, folder: Path, rows: Iterable[Row]) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter=self.table.delimiter).writerows(rows)
        files.write_atomically(folder / "upload.csv", codecs.BOM_UTF8 + text.getvalue().encode())


def _digits(text: str) -> str:
    """Return a grade with a decimal point and no zeros at its end, so that 7,5 equals 7.50."""
    whole, _, rest = text.replace(",", ".").partition(".")
    return f"{whole}.{rest.rstrip('0')}"
