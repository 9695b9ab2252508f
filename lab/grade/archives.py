"""This module lists the files in a folder, a zip file or a tar file, and trusts none of them."""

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
# The first two bytes of a file show how it is compressed.
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZ": bz2.BZ2File,
    b"\xfd7": lzma.LZMAFile,
}


class SubmissionRejected(Exception):
    """This error means that a submission cannot be graded. Its text says why."""


class ArchiveEntry(NamedTuple):
    """An ArchiveEntry is one file in a folder or an archive. Its data is read only on demand."""

    parts: tuple[str, ...]
    """This is the path of the file, as the names of its folders and then its own name."""
    read: Callable[[int], bytes]
    """This function returns at most the given number of bytes. For a link, it returns the
    target."""
    executable: bool = False
    is_link: bool = False


def archive_suffix(name: str) -> str:
    """Return the suffix of an archive, such as ".tar.gz", or "" if this is not an archive."""
    for suffix in (".zip", *_TAR_SUFFIXES, *_UNSUPPORTED_SUFFIXES):
        if name.lower().endswith(suffix):
            return name[-len(suffix) :]
    return ""


def is_ignored(name: str) -> bool:
    """Return whether a tool or an operating system made this file, and not a student."""
    return name in IGNORED_NAMES or name.startswith("._")  # macOS keeps metadata in ._ files.


def list_folder(path: Path, parts: tuple[str, ...] = ()) -> Iterator[ArchiveEntry]:
    """Yield a file, or all files in a folder. Links are not followed, and devices are left out."""
    mode = path.lstat().st_mode
    if stat.S_ISDIR(mode):
        for child in sorted(path.iterdir()):
            if not is_ignored(child.name):
                yield from list_folder(child, (*parts, child.name))
    elif stat.S_ISLNK(mode):
        yield ArchiveEntry(parts, lambda _: os.fsencode(os.readlink(path)), is_link=True)
    elif stat.S_ISREG(mode):
        yield ArchiveEntry(parts, partial(_read_file, path), bool(mode & stat.S_IXUSR))


def list_archive(name: str, file: IO[bytes], limit: int = 2 * MAX_BYTES) -> Iterator[ArchiveEntry]:
    """Return the files in a zip or tar file.

    A tar file may unpack to at most `limit` bytes. That includes ignored folders such as .git.
    """
    if archive_suffix(name).lower() in _UNSUPPORTED_SUFFIXES:
        raise SubmissionRejected(f"{name} is a kind of archive that cannot be read; ask for a zip")
    is_zip = file.read(2) == b"PK"  # Every zip file begins with these letters.
    file.seek(0)
    entries = _list_zip(file) if is_zip else _list_tar(name, file, limit)
    return (entry for entry in entries if entry.parts and not any(map(is_ignored, entry.parts)))


def _read_file(path: Path, limit: int) -> bytes:
    with path.open("rb") as file:
        return file.read(limit)


def _parts(name: str) -> tuple[str, ...]:
    """Split the name of an entry into its parts. Refuse a name that leads out of the archive."""
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts:
        raise SubmissionRejected(f"the archive's entry {name[:80]!r} points outside its folder")
    return path.parts


def _list_zip(file: IO[bytes]) -> Iterator[ArchiveEntry]:
    archive = zipfile.ZipFile(file)

    def read(member: zipfile.ZipInfo, limit: int) -> bytes:
        # With the other compression methods, Python cannot stop unpacking at a limit.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise SubmissionRejected("the zip uses a compression other than the usual deflate")
        with archive.open(member) as data:
            return data.read(limit)

    for member in archive.infolist():
        parts = _parts(member.filename)
        mode = member.external_attr >> 16  # The upper 16 bits are the Unix type and permissions.
        if not member.filename.endswith(("/", "\\")):
            yield ArchiveEntry(
                parts, partial(read, member), bool(mode & stat.S_IXUSR), stat.S_ISLNK(mode)
            )


def _list_tar(name: str, file: IO[bytes], limit: int) -> Iterator[ArchiveEntry]:
    decompressor = _DECOMPRESSORS.get(file.read(2))
    file.seek(0)
    data = (decompressor(file) if decompressor else file).read(limit + 1)
    if len(data) > limit:
        raise SubmissionRejected(f"{name} unpacks to more than {limit >> 20} MB")
    if data[257:262] != b"ustar":  # this is the magic number of a tar header
        raise SubmissionRejected(f"{name} is neither a zip nor a tar file")
    archive = tarfile.TarFile(fileobj=io.BytesIO(data))

    def read(member: tarfile.TarInfo, limit: int) -> bytes:
        if member.issym():
            return os.fsencode(member.linkname)
        try:
            contents = archive.extractfile(member)
        except KeyError:
            raise SubmissionRejected(
                f"the link {member.name[:80]!r} leads to nothing in {name}"
            ) from None
        return contents.read(limit) if contents else b""

    for member in archive:
        if member.isreg() or member.issym() or member.islnk():
            parts = _parts(member.name)
            yield ArchiveEntry(
                parts, partial(read, member), bool(member.mode & stat.S_IXUSR), member.issym()
            )
