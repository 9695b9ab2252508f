"""Listing the files of a folder, a zip or a tar file, without trusting it."""

import bz2
import gzip
import io
import lzma
import os
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

MAX_BYTES = 64 << 20
MAX_DOWNLOAD_BYTES = 2 << 30
IGNORED_NAMES = {"__MACOSX", ".DS_Store", ".git", ".venv", "Thumbs.db", "__pycache__"}
READ_ERRORS = (
    *(OSError, EOFError, ValueError, RuntimeError),
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError),
)
_TAR_SUFFIXES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_UNSUPPORTED_SUFFIXES = (".rar", ".7z")
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZ": bz2.BZ2File,
    b"\xfd7": lzma.LZMAFile,
}


class SubmissionRejected(Exception):
    """The submission cannot be graded. Its text says why."""


class ArchiveEntry(NamedTuple):
    parts: tuple[str, ...]
    read: Callable[[int], bytes]
    """Gives at most so many bytes. Those of a link are where it points."""
    executable: bool = False
    is_link: bool = False


def archive_suffix(name: str) -> str:
    """The ending that makes a name an archive's, if it has one."""
    found = next(
        (
            end
            for end in (".zip", *_TAR_SUFFIXES, *_UNSUPPORTED_SUFFIXES)
            if name.lower().endswith(end)
        ),
        "",
    )
    return name[len(name) - len(found) :]


def is_ignored(name: str) -> bool:
    return name in IGNORED_NAMES or name.startswith("._")


def list_folder(path: Path, parts: tuple[str, ...] = ()) -> Iterator[ArchiveEntry]:
    """A file or a folder. Links are not followed, and devices are left out."""
    mode = path.lstat().st_mode
    if stat.S_ISDIR(mode):
        for child in sorted(path.iterdir()):
            if not is_ignored(child.name):
                yield from list_folder(child, (*parts, child.name))
    elif stat.S_ISLNK(mode):
        yield ArchiveEntry(parts, lambda _: os.fsencode(os.readlink(path)), is_link=True)
    elif stat.S_ISREG(mode):
        yield ArchiveEntry(parts, partial(_read_file, path), bool(mode & 0o100))


def list_archive(name: str, file: IO[bytes], most: int = 2 * MAX_BYTES) -> Iterator[ArchiveEntry]:
    """A tar file may unpack to `most` bytes, with the litter in it, such as .git."""
    if archive_suffix(name).lower() in _UNSUPPORTED_SUFFIXES:
        raise SubmissionRejected(f"{name} is a kind of archive that cannot be read; ask for a zip")
    is_zip = file.read(2) == b"PK"
    file.seek(0)
    entries = _in_zip(file) if is_zip else _in_tar(name, file, most)
    return (entry for entry in entries if entry.parts and not any(map(is_ignored, entry.parts)))


def _read_file(path: Path, most: int) -> bytes:
    with path.open("rb") as file:
        return file.read(most)


def _parts(name: str) -> tuple[str, ...]:
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts:
        raise SubmissionRejected(f"the archive's entry {name[:80]!r} points outside its folder")
    return path.parts


def _in_zip(file: IO[bytes]) -> Iterator[ArchiveEntry]:
    archive = zipfile.ZipFile(file)

    def read(member: zipfile.ZipInfo, most: int) -> bytes:
        # The other methods cannot be made to stop at a limit.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise SubmissionRejected("the zip uses a compression other than the usual deflate")
        with archive.open(member) as data:
            return data.read(most)

    for member in archive.infolist():
        parts, mode = _parts(member.filename), member.external_attr >> 16
        if not member.filename.endswith(("/", "\\")):
            yield ArchiveEntry(parts, partial(read, member), bool(mode & 0o100), stat.S_ISLNK(mode))


def _in_tar(name: str, file: IO[bytes], most: int) -> Iterator[ArchiveEntry]:
    unpacker = _DECOMPRESSORS.get(file.read(2))
    file.seek(0)
    data = (unpacker(file) if unpacker else file).read(most + 1)
    if len(data) > most:
        raise SubmissionRejected(f"{name} unpacks to more than {most >> 20} MB")
    if data[257:262] != b"ustar":
        raise SubmissionRejected(f"{name} is neither a zip nor a tar file")
    archive = tarfile.TarFile(fileobj=io.BytesIO(data))

    def read(member: tarfile.TarInfo, most: int) -> bytes:
        if member.issym():
            return os.fsencode(member.linkname)
        try:
            contents = archive.extractfile(member)
        except KeyError:
            raise SubmissionRejected(
                f"the link {member.name[:80]!r} leads to nothing in {name}"
            ) from None
        return contents.read(most) if contents else b""

    for member in archive:
        if member.isreg() or member.issym() or member.islnk():
            parts = _parts(member.name)
            yield ArchiveEntry(
                parts, partial(read, member), bool(member.mode & 0o100), member.issym()
            )
