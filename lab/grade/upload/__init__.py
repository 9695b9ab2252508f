"""This package writes the grades into the files that a teacher uploads to a course site."""

import csv
import io
import re
from pathlib import Path

from lab.common.errors import LabError
from lab.common.text import format_count
from lab.common.user_files import read_text
from lab.grade.rubric import Rubric
from lab.grade.upload import canvas, moodle
from lab.grade.upload.base import BaseGradebook, CsvTable, Row
from router.textfile import NOT_UTF8, UNDECODABLE

_MAX_BYTES = 64 << 20
_MAX_TITLE_ROWS = 20
"""The headings are looked for in this many rows, since a title may stand above them."""


def read_gradebook(path: Path, column: str | None, rubric: Rubric) -> BaseGradebook:
    """Read Moodle's worksheet or Canvas's gradebook, also after a spreadsheet has saved it."""
    text = read_text(path, _MAX_BYTES)
    if UNDECODABLE in text:
        raise LabError(f"{path} {NOT_UTF8}")
    delimiters = ",;\t"
    # A first line such as `sep=;` is how Excel is told the delimiter.
    if hint := re.match(r'"?sep=(.)"?\W*?\n', text, re.IGNORECASE):
        delimiters, text = hint[1], text[hint.end() :]
    tables = [CsvTable(path, delimiter, _rows(path, text, delimiter)) for delimiter in delimiters]
    if len(tables[0].rows) < 2:
        raise LabError(f"{path} has no students")
    # The delimiter that gives the most columns is tried first.
    tables.sort(key=lambda table: -max(map(len, table.rows[:_MAX_TITLE_ROWS]), default=0))
    for table in tables:
        for start in range(min(len(table.rows) - 1, _MAX_TITLE_ROWS)):
            if sheet := _sheet(table._replace(rows=table.rows[start:]), column, rubric):
                if start:
                    sheet.notes.append(
                        f"upload.csv lacks the {format_count(start, 'row')} above the headings of "
                        f"{path.name}, which the site would refuse"
                    )
                return sheet
    raise LabError(
        f"{path} is neither Moodle's grading worksheet nor Canvas's gradebook. In Moodle's, every "
        "row starts like 'Participant 12'. Canvas's has the columns Student and ID"
    )


def _rows(path: Path, text: str, delimiter: str) -> list[Row]:
    try:
        rows = csv.reader(io.StringIO(text), delimiter=delimiter)
        return [row for row in rows if "".join(row).strip()]
    except csv.Error as error:
        raise LabError(f"{path} is not CSV: {error}") from None


def _sheet(table: CsvTable, column: str | None, rubric: Rubric) -> BaseGradebook | None:
    """Return the gradebook whose headings are in the first row, or None if they are not there."""
    rows = [row + [""] * (len(table.rows[0]) - len(row)) for row in table.rows]
    if canvas.is_heading(rows):
        return canvas.CanvasGradebook(table._replace(rows=rows), column, rubric)
    if moodle.is_heading(rows):
        return moodle.MoodleGradebook(table._replace(rows=rows), column, rubric)
    return None
