"""The output folder of `lab grade`. It is also the memory by which a run resumes."""

import json
import shutil
import zlib
from collections.abc import Iterable
from pathlib import Path

from lab.check.reports import files, page, text
from lab.check.results import Result
from lab.errors import LabError
from lab.grade import stored

FORMAT_VERSION = 1


class Gradebook:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._records = folder / "results"
        self._records.mkdir(parents=True, exist_ok=True)

    def earlier_seed(self) -> int | None:
        results = (self._read(path) for path in sorted(self._records.glob("*.json")))
        return next((found[1].seed for found in results if found), None)

    def load(self, name: str, fingerprint: str | None) -> Result | None:
        """An earlier result, if it has this fingerprint; for None, whichever it has."""
        found = self._read(self._record(name))
        return found[1] if found and fingerprint in (found[0], None) else None

    def reports(self, name: str) -> Path:
        return self.folder / "reports" / file_name(name)

    def save(self, name: str, fingerprint: str, result: Result, is_new: bool = True) -> None:
        """A result that is not new has no captures with it, so those on disk stay."""
        if is_new:
            self.remove(name)
        folder = self.reports(name)
        folder.mkdir(parents=True, exist_ok=True)
        if is_new:
            files.save_captures(result, folder, reveal=False, shown_as=Path())
        report = f"{name}\n\n{text.report(result, reveal=False)}"
        files.write(folder / "report.txt", report.encode(errors="replace"))
        files.write(folder / "report.html", page.report(result, False).encode(errors="replace"))
        record = {"version": FORMAT_VERSION, "submission": name, "fingerprint": fingerprint}
        record["result"] = stored.to_json(result)
        # Last, because it marks the submission as done.
        files.write(self._record(name), json.dumps(record, indent=1).encode())

    def remove(self, name: str) -> None:
        """Its reports go. Its stored result is put aside, in place of the one before."""
        self._remove(file_name(name))

    def keep_only(self, names: Iterable[str]) -> list[str]:
        """Return the others, which are removed."""
        kept = set(map(file_name, names))
        gone = sorted({path.stem for path in self._records.glob("*.json")} - kept)
        for stem in gone:
            self._remove(stem)
        return gone

    def _remove(self, stem: str) -> None:
        if (record := self._records / f"{stem}.json").exists():
            (self._records / "earlier").mkdir(exist_ok=True)
            record.replace(self._records / "earlier" / record.name)
        if (folder := self.folder / "reports" / stem).is_dir() and stem not in (".", ".."):
            shutil.rmtree(folder)

    def _record(self, name: str) -> Path:
        return self._records / f"{file_name(name)}.json"

    def _read(self, path: Path) -> tuple[str, Result] | None:
        try:
            record = json.loads(path.read_bytes())
            if record["version"] != FORMAT_VERSION:
                raise LabError(
                    f"{path} has format version {record['version']}; "
                    f"this release reads version {FORMAT_VERSION}"
                )
            return record["fingerprint"], stored.from_json(record["result"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None  # missing or damaged, so it is graded again


def file_name(name: str) -> str:
    """The name itself, unless it is too long to take a suffix."""
    data = name.encode()
    return (
        name if len(data) <= 200 else f"{data[:180].decode(errors='ignore')}-{zlib.crc32(data):08x}"
    )
