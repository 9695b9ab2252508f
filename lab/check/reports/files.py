"""Writing results where a submission may have left traps, such as symbolic links."""

import os
import secrets
from pathlib import Path

from lab.check.results import Result
from lab.common.errors import LabError


def write_atomically(path: Path, data: bytes) -> None:
    """All or nothing, and never through a link."""
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb") as file:
            file.write(data)
        os.replace(draft, path)
    except OSError as error:
        raise LabError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def save_captures(result: Result, folder: Path, reveal: bool, shown_as: Path | None = None) -> None:
    """A pcap for each failure; that of a check which now passes is removed."""
    if folder.is_symlink():
        raise LabError(f"{folder} is a symbolic link, and captures are not written through one")
    for outcome in result.outcomes:
        path = folder / f"{outcome.name}.pcap"
        if outcome.pcap and (reveal or not outcome.hidden):
            folder.mkdir(parents=True, exist_ok=True)
            write_atomically(path, outcome.pcap)
            outcome.pcap_path = str((shown_as or folder) / path.name)
        elif path.is_file():
            path.unlink()
