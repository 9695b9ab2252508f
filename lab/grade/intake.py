"""Finding submissions, and unpacking one without trusting it."""

import hashlib
import os
import stat
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path, PurePosixPath

from lab.errors import LabError
from lab.text import printable

MAX_BYTES = 64 << 20
MAX_FILES = 5000
MAX_DEPTH = 32
_LITTER = {"__MACOSX", ".DS_Store", ".git", ".venv", "Thumbs.db", "__pycache__"}


class Rejected(Exception):
    """The submission cannot be unpacked."""


@dataclass(frozen=True)
class Submission:
    name: str
    path: Path


@dataclass(frozen=True)
class _File:
    parts: tuple[str, ...]
    data: bytes
    executable: bool


def find(folder: Path, ignored: Path) -> list[Submission]:
    paths = [
        p
        for p in sorted(folder.iterdir())
        if p.name not in _LITTER and p.name[0] != "." and p.resolve() != ignored.resolve()
    ]
    if not paths:
        raise LabError(
            f"{folder} holds no submissions; it should have a folder or a zip for each student"
        )
    names = {path.name for path in paths}
    found = []
    for path in paths:
        short = path.suffix.lower() == ".zip" and path.is_file() and path.stem not in names
        name = path.stem if short else path.name
        names.add(name)
        found.append(Submission(printable(name).replace("\n", "\\n").replace("\t", "\\t"), path))
    return found


class Contents:
    """A submission's regular files, in memory. Links and devices are left out."""

    def __init__(self, path: Path) -> None:
        self._left = MAX_BYTES
        self._files: list[_File] = []
        try:
            for file in self._from_folder(path, ()) if path.is_dir() else self._from_zip(path):
                self._files.append(file)
                if len(self._files) > MAX_FILES or len(file.parts) > MAX_DEPTH:
                    raise Rejected(
                        f"it has more than {MAX_FILES:,} files or {MAX_DEPTH} levels of folders"
                    )
        except (
            OSError,
            zipfile.BadZipFile,
            zlib.error,
            RuntimeError,
            EOFError,
            ValueError,
        ) as error:
            raise Rejected(f"it cannot be read: {error}") from None
        if not self._files:
            raise Rejected("it is empty")

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for file in self._files:
            digest.update(ascii((file.parts, file.executable, len(file.data))).encode() + file.data)
        return digest.hexdigest()

    def unpack(self, target: Path, owner: int | None) -> None:
        """Write the files out, without any folder that merely wraps them all."""
        levels = zip(*(file.parts[:-1] for file in self._files), strict=False)
        wrappers = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
        try:
            for file in self._files:
                path = target.joinpath(*file.parts[wrappers:])
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(file.data)
                # Zips made on Windows have no executable bit.
                path.chmod(
                    0o755 if file.executable or file.data.startswith((b"#!", b"\x7fELF")) else 0o644
                )
                if file.data.startswith(b"\x7fELF"):  # so that make builds it again
                    os.utime(path, (1, 1))
        except OSError as error:
            raise Rejected(f"it cannot be unpacked: {error.strerror}") from None
        for path in target.rglob("*") if owner else ():
            os.chown(path, owner or 0, owner or 0)

    def _from_folder(self, folder: Path, parts: tuple[str, ...]) -> Iterator[_File]:
        for path in sorted(folder.iterdir()):
            mode = path.lstat().st_mode
            if path.name in _LITTER:
                continue
            if stat.S_ISDIR(mode):
                yield from self._from_folder(path, (*parts, path.name))
            elif stat.S_ISREG(mode):
                with path.open("rb") as file:
                    yield _File(
                        (*parts, path.name),
                        self._counted(file.read(self._left + 1)),
                        bool(mode & 0o100),
                    )

    def _from_zip(self, path: Path) -> Iterator[_File]:
        if not path.is_file() or not zipfile.is_zipfile(path):
            raise Rejected("it is neither a folder nor a zip file")
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                name, mode = (
                    PurePosixPath(entry.filename.replace("\\", "/")),
                    entry.external_attr >> 16,
                )
                if name.is_absolute() or ".." in name.parts:
                    raise Rejected(
                        f"the zip's entry {entry.filename[:80]!r} points outside its folder"
                    )
                if (
                    entry.filename.endswith(("/", "\\"))
                    or not name.parts
                    or stat.S_ISLNK(mode)
                    or _LITTER.intersection(name.parts)
                ):
                    continue
                # The other methods cannot be made to stop at a limit.
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise Rejected("the zip uses a compression other than the usual deflate")
                with archive.open(entry) as file:
                    yield _File(
                        name.parts, self._counted(file.read(self._left + 1)), bool(mode & 0o100)
                    )

    def _counted(self, data: bytes) -> bytes:
        self._left -= len(data)
        if self._left < 0:
            raise Rejected(f"it unpacks to more than {MAX_BYTES >> 20} MB")
        return data
