"""This module manages the output folder of `lab grade`. A second run resumes from that folder."""

import contextlib
import fcntl
import json
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from lab.check.reports import files, page, text
from lab.check.results import NO_SEED, Result
from lab.common.errors import LabError
from lab.grade import result_json
from lab.grade.grades import Grade
from lab.grade.lms.submission import Submission

FORMAT_VERSION = 1
_SUMMARY_FILES = (
    "class.html",
    "grades.csv",
    "grades.xlsx",
    "reasons.csv",
    "upload.csv",
    "feedback.zip",
)
_OWNER_FIELDS = ("site", "who", "ids", "notes", "late", "doubt")


class StoredResult(NamedTuple):
    """A StoredResult is everything that is stored for one submission."""

    submission: Submission
    result: Result
    fingerprint: str
    """This changes with anything that can change the verdict."""
    files_fingerprint: str
    """This is the fingerprint of the submission's files alone."""


class ResultStore:
    """A ResultStore is the output folder: each submission's stored result, and its reports.

    A stored result is never simply deleted. It is moved to the backup folder.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._results_folder = folder / "results"
        self.backup_folder = self._results_folder / "earlier"
        self._results_folder.mkdir(parents=True, exist_ok=True)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out of the folder. The lock is released even if this process crashes."""
        descriptor = os.open(self._results_folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise LabError(
                f"another `lab grade` is writing into {self.folder}; "
                "wait until it ends, or choose another folder with -o"
            ) from None
        except OSError:  # some network file systems have no locks
            pass
        try:
            yield
        finally:
            os.close(descriptor)

    def back_up_summaries(self, keep: Path | None) -> None:
        """Move the class's tables to the backup folder, except for the file `keep`.

        A run does this first, so that an interrupted run leaves no old grade to upload.
        """
        for path in (self.folder / name for name in _SUMMARY_FILES):
            if path.exists() and not (keep and path.samefile(keep)):
                self._back_up(path)

    def stored_results(self) -> Iterator[StoredResult]:
        return filter(None, map(self._read, sorted(self._results_folder.glob("*.json"))))

    def earlier_seed(self) -> int | None:
        seeds = (record.result.seed for record in self.stored_results())
        return next((seed for seed in seeds if seed != NO_SEED), None)

    def load(self, name: str, fingerprint: str | None) -> Result | None:
        """Return an earlier result if it has this fingerprint. None stands for any fingerprint."""
        record = self._read(self._path_of(name))
        return record.result if record and fingerprint in (record.fingerprint, None) else None

    def report_folder(self, name: str) -> Path:
        return self.folder / "reports" / file_name(name)

    def save(self, record: StoredResult, is_new: bool = True) -> None:
        """Store a result. One that is not new keeps the packet captures that are on disk."""
        submission, name = record.submission, record.submission.name
        if is_new:
            self.remove(name)
            files.save_captures(
                record.result, self.report_folder(name), reveal=False, shown_as=Path()
            )
        data = {
            "version": FORMAT_VERSION,
            "submission": name,
            "owner": {key: getattr(submission, key) for key in _OWNER_FIELDS},
            "fingerprint": record.fingerprint,
            "files": record.files_fingerprint,
            "result": result_json.to_json(record.result),
        }
        files.write_atomically(self._path_of(name), json.dumps(data, indent=1).encode())

    def write_reports(self, grade: Grade) -> None:
        """Write a student's reports. Every run does this, because an override may have changed."""
        if not grade.result:
            return
        folder, submission = self.report_folder(grade.submission.name), grade.submission
        folder.mkdir(parents=True, exist_ok=True)
        remark = ""
        if grade.override and grade.score is not None:
            remark = (
                f"Your teacher has set your grade to {grade.score:g}/{grade.result.max_score:g}. "
                "The rest of this report is the checker's."
            )
        parts = (submission.name, remark, text.report(grade.result, reveal=False))
        files.write_atomically(
            folder / "report.txt", "\n\n".join(filter(None, parts)).encode(errors="replace")
        )
        html = page.report(grade.result, False, owner=grade.title, remark=remark)
        files.write_atomically(folder / "report.html", html.encode(errors="replace"))

    def remove(self, name: str) -> None:
        """Delete a submission's reports, and move its stored result to the backup folder."""
        self._back_up(self._path_of(name))
        if self.report_folder(name).is_dir():
            shutil.rmtree(self.report_folder(name))

    def keep_only(self, names: Iterable[str]) -> list[str]:
        """Move all other results and reports to the backup folder, and return their names."""
        kept = set(map(file_name, names))
        stored = {path.stem for path in self._results_folder.glob("*.json")}
        # As the name of a report's folder, "." or ".." would mean a whole folder above it.
        gone = sorted(stored - kept - {".", ".."})
        for stem in gone:
            self._back_up(self._results_folder / f"{stem}.json")
            self._back_up(self.folder / "reports" / stem, self.backup_folder / "reports")
        return gone

    def _back_up(self, path: Path, folder: Path | None = None) -> None:
        target = (folder or self.backup_folder) / path.name
        if path.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir():
                shutil.rmtree(target)
            path.replace(target)

    def _path_of(self, name: str) -> Path:
        return self._results_folder / f"{file_name(name)}.json"

    def _read(self, path: Path) -> StoredResult | None:
        try:
            data = json.loads(path.read_bytes())
            if data["version"] != FORMAT_VERSION:
                raise LabError(
                    f"{path} has format version {data['version']}; "
                    f"this release reads version {FORMAT_VERSION}"
                )
            name = data["submission"]
            owner = data.get("owner", {"ids": [[name]]})  # An older result has only the name.
            submission = Submission(name, **owner)
            result = result_json.from_json(data["result"])
            return StoredResult(submission, result, data["fingerprint"], data.get("files", ""))
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None  # the file is missing or damaged, so the submission is graded again


def file_name(name: str) -> str:
    """Return a submission's name as a file name. A very long name is shortened, and gets a hash."""
    data = name.encode()
    return (
        name if len(data) <= 200 else f"{data[:180].decode(errors='ignore')}-{zlib.crc32(data):08x}"
    )
