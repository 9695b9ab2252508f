"""This module writes results safely into a folder where a submission may have left symlinks."""

import os
import secrets
from pathlib import Path

from lab.check.results import Result
from lab.common.errors import LabError


def write_atomically(path: Path, data: bytes) -> None:
    """Write a whole file or nothing. If the path is a symbolic link, replace the link itself."""
    temporary = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(temporary, "xb") as file:
            file.write(data)
        os.replace(temporary, path)
    except OSError as error:
        raise LabError(f"cannot write {path}: {error.strerror}") from None
    finally:
        temporary.unlink(missing_ok=True)


def save_captures(result: Result, folder: Path, reveal: bool, shown_as: Path | None = None) -> None:
    """Write a pcap file for each failed check, and delete the old file of each other check.

    Reports give the folder's name as `shown_as`, if that is set.
    """
    if folder.is_symlink():
        raise LabError(f"{folder} is a symbolic link; captures are written only to a real folder")
    for outcome in result.outcomes:
        path = folder / f"{outcome.name}.pcap"
        if outcome.pcap and (reveal or not outcome.hidden):
            folder.mkdir(parents=True, exist_ok=True)
            write_atomically(path, outcome.pcap)
            outcome.pcap_path = str((shown_as or folder) / path.name)
        elif path.is_file():
            path.unlink()
