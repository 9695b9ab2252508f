"""This module reads one submission's files into memory, in the form in which they are built."""

import hashlib
import io
import os
import posixpath
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from lab.common.text import join_unique
from lab.grade import archives
from lab.grade.archives import MAX_BYTES, ArchiveEntry, SubmissionRejected

__all__ = ["MAX_BYTES", "SubmissionFiles", "SubmissionRejected"]

MAX_FILES = 5000
MAX_DEPTH = 32
MAX_NESTING = 4
"""This limits how deep archives may be packed inside other archives."""
MAKEFILES = ("Makefile", "makefile", "GNUmakefile")
SOURCE_SUFFIXES = (".c", ".cc", ".cpp", ".cxx", ".py", ".java", ".rs", ".go")
# Programs and object files of Linux, macOS and Windows begin with these bytes.
_BINARY_MAGIC = (
    b"\x7fELF",
    b"\xcf\xfa\xed\xfe",
    b"\xca\xfe\xba\xbe",
    b"MZ\x90",
    b"!<arch>",
    b"\x64\x86",
)

VERY_OLD = 1
"""A submitted binary gets this modification time, in seconds since 1970."""

PathParts = tuple[str, ...]


class _File(NamedTuple):
    data: bytes
    executable: bool
    is_link: bool = False


class SubmissionFiles:
    """SubmissionFiles holds the files of one submission, with its archives unpacked.

    The limits on bytes and files apply to the whole submission, with every archive in it.
    """

    def __init__(self, source: Path | Iterable[ArchiveEntry], keep_links: bool = False) -> None:
        """Read the files. `keep_links` keeps a link to none of them, as a machine may need it."""
        self._keep_links = keep_links
        self.notes: list[str] = []
        """These notes tell the teacher what was assumed or left out."""
        self.variant = ""
        """For an exercise, this is the id of the variant by which the files are graded."""
        self._bytes_left, self._files_left = MAX_BYTES, MAX_FILES
        self._files: dict[PathParts, _File] = {}
        if isinstance(source, Path):
            source = archives.list_folder(
                source.resolve(), () if source.is_dir() else (source.name,)
            )
        try:
            self._add(source)
            self._open_archives()
        except archives.READ_ERRORS as error:
            raise SubmissionRejected(f"it cannot be read: {error}") from None
        if not self._files:
            raise SubmissionRejected("it is empty")
        shared = _count_shared_folders(self._files)
        self._files = {parts[shared:]: file for parts, file in sorted(self._files.items())}
        self._fix_line_ends()

    @property
    def paths(self) -> list[PathParts]:
        return list(self._files)

    @property
    def data(self) -> dict[str, bytes]:
        return {"/".join(parts): file.data for parts, file in self._files.items()}

    def keep_only(self, folder: PathParts) -> None:
        """Make one of the submission's folders its top, and leave out the files outside it."""
        outside = [parts for parts in self._files if parts[: len(folder)] != folder]
        self._left_out(outside, f"the work is in {'/'.join(folder)}")
        inside = ((parts, file) for parts, file in self._files.items() if parts not in outside)
        self._files = {parts[len(folder) :]: file for parts, file in inside}
        # The lab would follow a link at the top. Any other is only copied into a machine.
        links = [parts for parts, file in self._files.items() if file.is_link and len(parts) == 1]
        self._left_out(links, "they are links to none of its files")
        for parts in links:
            del self._files[parts]

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for parts, file in self._files.items():
            kind = "link" if file.is_link else file.executable
            digest.update(ascii((parts, kind, len(file.data))).encode() + file.data)
        return digest.hexdigest()

    def unpack(self, target: Path, owner: int | None) -> None:
        """Write the files into a folder. Binaries look very old, so that `make` rebuilds them."""
        try:
            for parts, (data, executable, is_link) in self._files.items():
                path = target.joinpath(*parts)
                path.parent.mkdir(parents=True, exist_ok=True)
                if is_link:
                    path.symlink_to(os.fsdecode(data))
                    continue
                path.write_bytes(data)
                # Zips made on Windows have no executable bit.
                path.chmod(0o755 if executable or data.startswith((b"#!", b"\x7fELF")) else 0o644)
                if data.startswith(_BINARY_MAGIC):
                    os.utime(path, (VERY_OLD, VERY_OLD))
        except OSError as error:
            raise SubmissionRejected(f"it cannot be unpacked: {error.strerror}") from None
        except ValueError:
            raise SubmissionRejected("it has a link whose target is no path") from None
        if owner:
            # Each file changes its owner before its folder does. Otherwise the new owner could
            # replace a file with a link in the meantime.
            for path in [*sorted(target.rglob("*"), reverse=True), target]:
                os.chown(path, owner, owner)

    def _add(self, entries: Iterable[ArchiveEntry]) -> None:
        links, stale, twice = {}, [], []
        for entry in entries:
            data = entry.read(self._bytes_left + 1)
            self._count(entry.parts, data)
            if entry.is_link:
                links[entry.parts] = os.fsdecode(data)
            elif _is_dependency_file(entry.parts[-1], data):
                stale.append(entry.parts)
            else:
                if entry.parts in self._files and self._files[entry.parts].data != data:
                    twice.append(entry.parts)
                self._files[entry.parts] = _File(data, entry.executable)
        # A link may point to another link, so this repeats until nothing more can be copied.
        while followed := [parts for parts, target in links.items() if self._copy(parts, target)]:
            for parts in followed:
                del links[parts]
        if self._keep_links:
            # Nothing may be written through a link, so a link with a path below it is left out.
            folders = {parts[:n] for parts in (*self._files, *links) for n in range(len(parts))}
            for parts in links.keys() - folders:
                self._files[parts] = _File(os.fsencode(links.pop(parts)), False, is_link=True)
        self._left_out(links, "they are links to none of its files")
        self._left_out(stale, "they list the headers of another machine")
        self._left_out(twice, "a later file has the same name")

    def _left_out(self, files: Iterable[PathParts], why: str) -> None:
        if names := ["/".join(parts) for parts in files]:
            self.notes.append(f"left out, as {why}: {join_unique(names, 20)}")

    def _count(self, parts: PathParts, data: bytes) -> None:
        """Count a file against the limits, and reject the submission if it exceeds one."""
        self._bytes_left -= len(data)
        self._files_left -= 1
        if self._bytes_left < 0:
            raise SubmissionRejected(f"it unpacks to more than {MAX_BYTES >> 20} MB")
        if self._files_left < 0 or len(parts) > MAX_DEPTH:
            raise SubmissionRejected(
                f"it has more than {MAX_FILES:,} files or {MAX_DEPTH} levels of folders"
            )

    def _copy(self, link: PathParts, target: str) -> bool:
        """Replace a link with a copy of its target, and return whether the target exists.

        Only `keep_links` lets a link reach the disk, where it could lead out of the folder.
        """
        # The target may be a folder. `found` has its files, by their paths inside it.
        to = tuple(posixpath.normpath(posixpath.join(*link[:-1], target)).split("/"))
        found = {p[len(to) :]: file for p, file in self._files.items() if p[: len(to)] == to}
        for rest, file in found.items():
            self._count(link + rest, file.data)
            self._files[link + rest] = file
        return bool(found)

    def _open_archives(self) -> None:
        """Unpack the archive among the files, unless there is source code outside it."""
        for depth in range(MAX_NESTING + 1):
            # The key is the data, so two copies of one archive count as one.
            found = {f.data: p for p, f in self._files.items() if archives.archive_suffix(p[-1])}
            names = " and ".join("/".join(parts) for parts in [*found.values()][:5])
            if not found or any(_is_work(parts[-1]) for parts in self._files):
                if found:
                    self.notes.append(f"it has sources of its own, so {names} stayed packed")
                return
            if len(found) > 1:
                raise SubmissionRejected(
                    f"it has more than one archive, and only one can be graded: {names}"
                )
            if depth == MAX_NESTING:
                raise SubmissionRejected(
                    f"it has archives within archives, more than {MAX_NESTING} deep"
                )
            ((data, parts),) = found.items()
            beside = (other for other, file in self._files.items() if file.data != data)
            self._left_out(beside, f"the work is in {'/'.join(parts)}")
            self._files = {}
            self._add(archives.list_archive(parts[-1], io.BytesIO(data)))

    def _fix_line_ends(self) -> None:
        for parts, (data, executable, is_link) in self._files.items():
            is_script = data.startswith(b"#!") or parts[-1].endswith((".sh", *MAKEFILES))
            if is_script and b"\r\n" in data and not is_link:
                self._files[parts] = _File(data.replace(b"\r\n", b"\n"), executable)
                self.notes.append(f"the Windows line ends of {'/'.join(parts)} were changed")


def _count_shared_folders(paths: Iterable[PathParts]) -> int:
    """Return how many folders all paths begin with. For a/b/x.c and a/b/lib/y.c, that is 2."""
    count = 0
    for names_at_level in zip(*(parts[:-1] for parts in paths), strict=False):
        if len(set(names_at_level)) > 1:
            break
        count += 1
    return count


def _is_dependency_file(name: str, data: bytes) -> bool:
    """Return whether a compiler wrote this file for `make`, with a rule such as `x.o: x.c x.h`."""
    return name.endswith(".d") and b".o:" in data.replace(b" :", b":")[:300]


def _is_work(name: str) -> bool:
    """Return whether a file is source code, a Makefile, a node's script or the router itself."""
    suffixes = (*SOURCE_SUFFIXES, ".startup")
    return name in (*MAKEFILES, "router", "switch") or name.endswith(suffixes)
