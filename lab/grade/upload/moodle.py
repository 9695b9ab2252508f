"""This module fills in Moodle's grading worksheet, and makes its zip of feedback files.

The formats are those of `mod/assign/feedback/offline` and `mod/assign/feedback/file`.
"""

import functools
import html
import io
import re
import unicodedata
import zipfile
from pathlib import Path

from lab.check.reports import files
from lab.grade.grades import Grade
from lab.grade.lms.submission import MOODLE, Submission
from lab.grade.result_store import ResultStore
from lab.grade.rubric import Rubric
from lab.grade.upload.base import BaseGradebook, CsvTable, Row, RowMatch

_IDENTIFIER = re.compile(r"(?P<word>\D+)(?P<number>\d+)")
_STATUS_HEADINGS = ("status", "estado", "statut", "stato", "stare")
_DASH = re.compile(r"\s[-\N{EN DASH}\N{EM DASH}]\s")
_CHECKBOX = "Allow updating records that have been modified more recently in Moodle"


def is_heading(rows: list[Row]) -> bool:
    """Return whether the first of these rows is a worksheet's heading, in whatever language."""
    # The headings are translated, so the test is that each later row starts like "Participant 12".
    has_columns = sum(bool(cell.strip()) for cell in rows[0]) >= 3
    return has_columns and all(_IDENTIFIER.fullmatch(row[0].strip()) for row in rows[1:])


class MoodleGradebook(BaseGradebook):
    """A MoodleGradebook is the offline grading worksheet of one Moodle assignment."""

    def __init__(self, table: CsvTable, column: str | None, rubric: Rubric) -> None:
        super().__init__(table, rubric)
        headings, every = self.headings, list(range(len(self.headings)))
        if column:
            found = self.find_columns(column, every)
        else:
            found = [n for n in every if headings[n] == "grade"]
        self._column = self.require_one_column(found, column or "grade", every)
        # In another language, the columns are known by the order in which Moodle writes them.
        self._name = headings.index("full name") if "full name" in headings else 1
        self._groups = [n for n in every if headings[n] == "group"]
        if headings[0] != "identifier":
            self._groups = every[2 : self._column]  # Any of these may be the column of the group.
        for row in self.students:
            self._maximum(row)  # this reports a wrong maximum before any grading

    def match(self, submission: Submission, ids: list[str]) -> RowMatch:
        """Find the student's own row, or else the rows of all members of the team."""
        if submission.site != MOODLE and (by_id := self.match_by_id(ids)).rows:
            return by_id
        who = _as_file_name(submission.who or submission.name)
        numbered = [row for row in self.students if _participant(row) in ids]
        # A group's number may be some student's number too, so the name must agree.
        own = [row for row in numbered if submission.site == MOODLE and who in self._names(row)]
        # These are the rows whose group has the submission's name, and the groups that were found.
        members = []
        groups = set()
        for row in self.students:
            for column in self._groups:
                if who in _spellings(row[column]):
                    members.append(row)
                    groups.add((column, row[column]))
        is_one_group = len(groups) == 1
        if own and not (is_one_group and any(row is own[0] for row in members)):
            return RowMatch(own)
        is_renamed = numbered and submission.site == MOODLE
        hint = f"; the row with its number is for {numbered[0][self._name]}" if is_renamed else ""
        return RowMatch(members, is_one_group, hint)

    def lateness(self, submission: Submission) -> str:
        """Return how late a submission is, from a status such as "Submitted - 2 days late".

        A part of the status with a time of day is the date of an extension, and is skipped.
        """
        columns = [n for n, heading in enumerate(self.headings) if heading in _STATUS_HEADINGS]
        matches = (self.match(submission, ids) for ids in submission.ids)
        rows = [row for rows, is_team, _ in matches if is_team or len(rows) == 1 for row in rows]
        for status in (row[column] for row in rows for column in columns):
            _state, *details = _DASH.split(status)
            for part in details:
                if re.search(r"\d", part) and not re.search(r"\d:\d\d", part):
                    return part.strip(" -")
        return submission.late

    def write_upload_files(self, grades: list[Grade], store: ResultStore) -> list[str]:
        notes = [*self.notes]
        pairs = self.pair_with_rows(grades, notes)
        for grade, row in pairs:
            name, cells = grade.submission.name, dict(zip(self.headings, row, strict=False))
            if grade.score is None:
                continue
            if cells.get("grade can be changed", "").strip().lower() == "no":
                notes.append(f"the grade of {name} is locked in Moodle, so the upload leaves it")
                continue
            if cells.get("status", "").startswith("Draft"):
                notes.append(f"{name} is a draft in Moodle, and is graded all the same")
            share, most = grade.score / (self.rubric.max_score or 1), self._maximum(row)
            if share > 1:
                notes.append(
                    f"Moodle skips a grade above the maximum, so {name} has {most} in upload.csv"
                )
            text = f"{min(share, 1) * float(most.replace(',', '.')):.2f}"
            self.set_grade(
                grade, row, self._column, text.replace(".", ",") if "," in most else text, notes
            )
        notes += self._members_left_out([row for _, row in pairs])
        self.write(store.folder, self.table.rows)
        files.write_atomically(store.folder / "feedback.zip", self._feedback(pairs, store, notes))
        return list(dict.fromkeys(notes))

    def upload_instructions(self, folder: Path) -> str:
        return (
            f"In Moodle, upload {folder / 'upload.csv'} first, and {folder / 'feedback.zip'} after "
            "it. Moodle skips a student whose grade or feedback has changed since you downloaded "
            f'the worksheet, unless you tick "{_CHECKBOX}".'
        )

    def _members_left_out(self, graded: list[Row]) -> list[str]:
        if "group" not in self.headings:
            return []
        column = self.headings.index("group")
        teams = {row[column] for row in graded if row[column].strip()}
        return [
            f"{row[self._name]} gets no grade, although another member of {row[column]} does"
            for row in self.students
            if row[column] in teams and not any(row is other for other in graded)
        ]

    def _names(self, row: Row) -> set[str]:
        """Return the names that this student's own folder may have.

        With anonymous grading, the folder has the identifier's word, such as "Participant". Before
        Moodle 4.1, each member of a team has a folder, with the group's name in front.
        """
        word = _identifier(row)["word"]
        names = [row[self._name], word]
        names += [f"{row[n]}-{name}" for n in self._groups for name in names]
        return {spelling for name in names for spelling in _spellings(name)}

    def _maximum(self, row: Row) -> str:
        """Return the maximum grade in a row, as text.

        In every language it is in the column after the grade, unless somebody has moved it.
        """
        is_named = "maximum grade" in self.headings
        column = self.headings.index("maximum grade") if is_named else self._column + 1
        text = row[column].strip() if column < len(row) else ""
        if not re.fullmatch(r"\d+(?:[.,]\d+)?", text):
            raise self.bad_maximum_error(self._column, text)
        return text

    def _feedback(
        self, pairs: list[tuple[Grade, Row]], store: ResultStore, notes: list[str]
    ) -> bytes:
        """Return a zip of the students' reports. They show no details of hidden checks.

        Moodle finds the owner by the number in the folder's name. For a team that must be the
        group's number, which is in Moodle's download but not in the worksheet.
        """
        folders = {}
        for grade, row in pairs:
            submission = grade.submission
            if submission.site == MOODLE:
                number = submission.ids[0][0]
            else:
                number = "" if self._groups else _participant(row)
            if number:
                who = _as_file_name(submission.who or submission.name).lstrip(".~") or "student"
                folders[f"{who}_{number}_assignsubmission_file"] = store.report_folder(
                    submission.name
                )
            else:
                notes.append(
                    f"feedback.zip has no report for {submission.name}, "
                    "since it may be a team's, and the team's number in Moodle is not known"
                )
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
            for folder, reports in folders.items():
                for path in sorted(reports.glob("*")):
                    archive.write(path, f"{folder}/{path.name}")
        return data.getvalue()


def _identifier(row: Row) -> re.Match[str]:
    """Split the first cell, such as "Participant 47", into its word and its number."""
    found = _IDENTIFIER.fullmatch(row[0].strip())
    assert found, "is_heading has accepted every row"
    return found


def _participant(row: Row) -> str:
    return _identifier(row)["number"]


def _as_file_name(name: str) -> str:
    """Remove what Moodle's `clean_filename` removes, and what Windows allows in no file's name."""
    kept = re.sub(r"[\x00-\x1f&<>\"`|':\\/*?]", "", unicodedata.normalize("NFC", name))
    return " ".join(kept.replace("_", " ").split())


@functools.cache  # every submission is compared with every row
def _spellings(name: str) -> frozenset[str]:
    """Return how a name can appear in a file name. Moodle escapes the name of a group for HTML."""
    return frozenset({_as_file_name(name), _as_file_name(html.escape(name, quote=False))})
