"""This module reads and writes the starter files, with which a student begins an assignment."""

import os
from collections.abc import Mapping
from pathlib import Path

from lab.common.errors import LabError


def read_starter_files(language: str, device: str = "router") -> dict[str, bytes]:
    folder = language if device == "router" else f"{language}-{device}"
    paths = sorted((Path(__file__).parent / "starters" / folder).iterdir())
    return {path.name: path.read_bytes() for path in paths if path.is_file()}


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all the files into the folder. If any of them exists already, write none."""
    if existing := [name for name in files if os.path.lexists(folder / name)]:
        raise LabError(f"{folder} already has {', '.join(existing)}; nothing was written")
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        # A checkout made on Windows may have CRLF, which breaks a script's first line.
        (folder / name).write_bytes(data.replace(b"\r\n", b"\n"))
        if data.startswith(b"#!"):
            (folder / name).chmod(0o755)
