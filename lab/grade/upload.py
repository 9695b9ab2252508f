"""Grades in the files that a course site takes back.

Moodle's are its grading worksheet (`mod/assign/feedback/offline`) and a zip of feedback files
(`feedback/file`). Canvas's is its gradebook (`lib/gradebook_exporter.rb`).
"""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from pathlib import Path

from lab.check.assignment import Assignment
from lab.check.reports import files
from lab.document import read_text
from lab.errors import LabError, suggest
from lab.grade import sites
from lab.grade.gradebook import Gradebook
from lab.grade.marks import Mark
from router.textfile import NOT_UTF8, UNDECODABLE

_MOST_BYTES = 64 << 20
_IDS = (
    "id",
    "sis user id",
    "sis login id",
    "integration id",
    "id number",
    "email address",
    "username",
)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")

Row = list[str]


class Sheet:
    """It is read before any grading, so that a wrong file shows at once."""

    def __init__(self, path: Path, column: str | None, task: Assignment) -> None:
        self._path, self._task = path, task
        text = read_text(path, _MOST_BYTES)
        if UNDECODABLE in text:
            raise LabError(f"{path} {NOT_UTF8}")
        self._delimiter = max(",;\t", key=text.partition("\n")[0].count)
        try:
            rows = csv.reader(io.StringIO(text), delimiter=self._delimiter)
            self._rows = [row for row in rows if "".join(row).strip()]
        except csv.Error as error:
            raise LabError(f"{path} is not CSV: {error}") from None
        if len(self._rows) < 2:
            raise LabError(f"{path} has no students")
        for row in self._rows:
            row += [""] * (len(self._rows[0]) - len(row))
        self._headings = [heading.strip().lower() for heading in self._rows[0]]
        self._points = next((r for r in self._rows if _plain(r[0]) == "points possible"), None)
        self._is_moodle = self._points is None
        self._students = [row for row in self._rows[1:] if row is not self._points]
        if self._is_moodle and not all(re.search(r"\D\d+$", r[0].strip()) for r in self._students):
            raise LabError(f"{path} is neither Moodle's grading worksheet nor Canvas's gradebook")
        self._assumed: list[str] = []
        self._column = self._find_column(column)
        for row in self._students:
            self._maximum(row)

    def fill(self, marks: list[Mark], book: Gradebook) -> list[str]:
        """Write the files. Return a note on each student who got no grade in them."""
        notes, chosen = [], []
        for mark in marks:
            for ids in mark.submission.ids or [[]]:
                rows, are_a_group = self._rows_of(mark, ids)
                if len(rows) == 1 or are_a_group:
                    chosen += [(mark, row) for row in rows]
                    continue
                member = f" ({ids[0]})" if ids and mark.submission.ids[1:] else ""
                matches = f"{len(rows)} rows" if rows else "no row"
                notes.append(
                    f"{mark.submission.name}{member} matches {matches} of {self._path.name}"
                )
        claims = Counter(id(row) for _, row in chosen)
        shared = [mark.submission.name for mark, row in chosen if claims[id(row)] > 1]
        notes += [f"{name} shares its row of {self._path.name} with another" for name in shared]
        chosen = [(mark, row) for mark, row in chosen if claims[id(row)] == 1]
        for mark, row in chosen:
            if mark.score is not None:
                row[self._column] = self._scaled(mark.score / (self._task.max_score or 1), row)
        table = io.StringIO()
        csv.writer(table, delimiter=self._delimiter).writerows(self._rows)
        files.write(book.folder / "upload.csv", codecs.BOM_UTF8 + table.getvalue().encode())
        if self._is_moodle:
            files.write(book.folder / "feedback.zip", _feedback(chosen, book))
        return [*self._assumed, *notes]

    def _find_column(self, wanted: str | None) -> int:
        headings = self._headings
        usable = [n for n, h in enumerate(headings) if self._is_moodle or re.search(r"\(\d+\)$", h)]
        word = (wanted or ("grade" if self._is_moodle else self._task.name)).lower()
        found = [n for n in usable if headings[n] == word]
        if not found and (wanted or not self._is_moodle):
            found = [
                n for n in usable if re.search(rf"(?<!\w){re.escape(word)}(?!\w)", headings[n])
            ]
        if not found and wanted is None and not self._is_moodle and len(usable) == 1:
            found, heading = usable, self._rows[0][usable[0]]
            self._assumed.append(f"the grades are in {heading!r}, the only assignment there")
        if len(found) != 1:
            known = suggest(word, (self._rows[0][n] for n in found or usable))
            raise LabError(
                f"say with --column which column of {self._path} takes the grades; {known}"
            )
        return found[0]

    def _maximum(self, row: Row) -> str:
        """Moodle's is in the next column, in every language, unless somebody has moved it."""
        is_named = "maximum grade" in self._headings
        column = self._headings.index("maximum grade") if is_named else self._column + 1
        text = self._points[self._column] if self._points else [*row, ""][column]
        if not _NUMBER.fullmatch(text.strip()):
            heading = self._rows[0][self._column]
            raise LabError(f"in {self._path}, the maximum of {heading!r} is {text!r}, not a number")
        return text.strip()

    def _scaled(self, share: float, row: Row) -> str:
        most = self._maximum(row)
        text = f"{share * float(most.replace(',', '.')):.2f}"
        return text.replace(".", ",") if "," in most else text

    def _rows_of(self, mark: Mark, ids: list[str]) -> tuple[list[Row], bool]:
        """The rows, and whether they are the members of a group."""
        submission = mark.submission
        if submission.site == sites.MOODLE and self._is_moodle:
            # A group's folder has the group's number, which may be some student's number too.
            who = _plain(submission.who)
            numbered = (row for row in self._students if _participant(row) == ids[0])
            if rows := [
                row for row in numbered if any(_plain(c) in (who, f"{who} {ids[0]}") for c in row)
            ]:
                return rows, False
            groups = [n for n, heading in enumerate(self._headings) if heading == "group"]
            rows = [row for row in self._students if any(_plain(row[n]) == who for n in groups)]
            return rows, bool(rows)
        # Canvas's own numbers mean nothing to another site, nor the other way round.
        is_own = submission.site == sites.CANVAS
        columns = [n for n, h in enumerate(self._headings) if h in _IDS and (h == "id") == is_own]
        wanted = {one.lower() for one in ids if one}
        known = ((row, {row[n].strip().lower() for n in columns}) for row in self._students)
        return [
            row for row, cells in known if wanted & (cells | {c.partition("@")[0] for c in cells})
        ], False


def _participant(row: Row) -> str:
    return re.split(r"\D", row[0].strip())[-1]


def _plain(name: str) -> str:
    """Its letters and digits, since a file's name has lost some signs."""
    kept = re.sub(r"[^\w\s]", "", unicodedata.normalize("NFC", name))
    return " ".join(kept.replace("_", " ").casefold().split())


def _feedback(chosen: list[tuple[Mark, Row]], book: Gradebook) -> bytes:
    """What is in a student's report folder, which has nothing of a hidden check."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for mark, row in chosen:
            who = _plain(mark.submission.who or mark.submission.name) or "student"
            folder = f"{who}_{_participant(row)}_assignsubmission_file"
            for path in sorted(book.reports(mark.submission.name).glob("*")):
                archive.write(path, f"{folder}/{path.name}")
    return data.getvalue()
