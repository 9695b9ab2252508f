"""The output folder of `lab grade`. It is also the memory by which a run resumes."""

import csv
import dataclasses
import io
import json
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

from lab.check.reports import files, text
from lab.check.results import NOT_STORED, Finding, Outcome, Result
from lab.errors import LabError

FORMAT_VERSION = 1


class Gradebook:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._records = folder / "results"
        self._records.mkdir(parents=True, exist_ok=True)

    def earlier_seed(self) -> int | None:
        results = (self._read(path) for path in sorted(self._records.glob("*.json")))
        return next((found[1].seed for found in results if found), None)

    def load(self, name: str, fingerprint: str) -> Result | None:
        """An earlier result, if neither the submission nor the way of grading has changed."""
        found = self._read(self._records / f"{_file_name(name)}.json")
        return found[1] if found and found[0] == fingerprint else None

    def save(self, name: str, fingerprint: str, result: Result) -> None:
        folder = self.folder / "reports" / _file_name(name)
        folder.mkdir(parents=True, exist_ok=True)
        files.save_captures(result, folder, reveal=False, shown_as=Path())
        files.write(
            folder / "report.txt", f"{name}\n\n{text.report(result, reveal=False)}".encode()
        )
        record = dataclasses.asdict(result)
        for outcome in record["outcomes"]:
            for name_of_field in NOT_STORED:
                del outcome[name_of_field]
        record = {
            "version": FORMAT_VERSION,
            "submission": name,
            "fingerprint": fingerprint,
            "result": record,
        }
        # Last, because it marks the submission as done.
        files.write(
            self._records / f"{_file_name(name)}.json", json.dumps(record, indent=1).encode()
        )

    def write_tables(self, checks: list[str], results: Mapping[str, Result]) -> None:
        ordered = sorted(results.items())
        grades = (
            [name, f"{r.score:g}", *(f"{o.score:g}" for o in r.outcomes)] for name, r in ordered
        )
        self._write_csv("grades.csv", [["submission", "score", *checks], *grades])
        self._write_csv(
            "reasons.csv",
            [["submission", "reason"], *([name, reason(r)] for name, r in ordered if not r.passed)],
        )

    def _write_csv(self, name: str, rows: Iterable[list[str]]) -> None:
        table = io.StringIO()
        csv.writer(table).writerows([_as_text(cell) for cell in row] for row in rows)
        files.write(self.folder / name, table.getvalue().encode())

    def _read(self, path: Path) -> tuple[str, Result] | None:
        try:
            record = json.loads(path.read_bytes())
            if record["version"] != FORMAT_VERSION:
                raise LabError(
                    f"{path} has format version {record['version']}; "
                    f"this release reads version {FORMAT_VERSION}"
                )
            outcomes = [Outcome(**outcome) for outcome in record["result"]["outcomes"]]
            for outcome in outcomes:
                outcome.findings = [Finding(**found) for found in cast(Any, outcome.findings)]
            return record["fingerprint"], Result(**{**record["result"], "outcomes": outcomes})
        except (OSError, ValueError, LookupError, TypeError):
            return None  # missing or damaged, so it is graded again


def reason(result: Result) -> str:
    """Why points were lost, in one line."""
    failed = [outcome for outcome in result.outcomes if not outcome.passed]
    if result.problem or not failed:
        return result.problem
    return f"{failed[0].name}: {failed[0].problem}" + (
        f" (and {len(failed) - 1} more checks failed)" if failed[1:] else ""
    )


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _file_name(name: str) -> str:
    """The name itself, unless it is too long to take a suffix."""
    data = name.encode()
    return (
        name if len(data) <= 200 else f"{data[:180].decode(errors='ignore')}-{zlib.crc32(data):08x}"
    )
