"""This package finds the submissions in the download of a course site, or in a plain folder.

A course site is also called a learning management system, or LMS. Every file of a download goes to
exactly one submission, or a note says that it was left out. A *member* is a file or a folder at the
top of a download.
"""

import io
from collections.abc import Collection, Iterable
from functools import partial
from itertools import count as numbers_from
from pathlib import Path

from lab.common import text
from lab.common.errors import LabError
from lab.grade import archives
from lab.grade.archives import MAX_DOWNLOAD_BYTES, ArchiveEntry, SubmissionRejected
from lab.grade.lms import canvas, gradescope, moodle
from lab.grade.lms.submission import (
    CANVAS,
    GRADESCOPE,
    MOODLE,
    PLAIN,
    Submission,
    TopLevelFiles,
    is_single_file,
    strip_folder,
)

SITES = {"moodle": MOODLE, "canvas": CANVAS, "gradescope": GRADESCOPE, "plain": PLAIN}
"""This maps each value of `--from` to the name of its site."""


def find_submissions(
    path: Path, ignored: Path, site: str | None = None, canvas_users: Collection[str] = ()
) -> tuple[list[Submission], list[str]]:
    """Return the submissions, and notes on what was assumed.

    `ignored` is a folder to leave out. If `site` is None, it is recognised from the file names.
    """
    notes: list[str] = []
    try:
        members = _visible(_members(path, ignored), notes)
        if inner := _lone_wrapper(members, path.is_file(), site, canvas_users):
            members = _visible(inner, notes)
        is_guess = site is None
        site = site or _site_of(members, canvas_users)
        if site == PLAIN and members.keys() & {"Makefile", "makefile", "build.xml"}:
            raise LabError(f"{path} looks like one submission; for that, use `lab check`")
        if is_guess and site == PLAIN and canvas.has_canvas_names(members):
            notes.append(
                "each file or folder is read as one student's. The names look like Canvas's, but "
                f"{canvas.find_inconsistency(members, canvas_users)}. If they are, add "
                "--from canvas"
            )
        size = len(members)
        found = _read(site, members, canvas_users)  # this removes the members that it uses
    except (SubmissionRejected, *archives.READ_ERRORS) as error:
        raise LabError(f"{path} cannot be read: {error}") from None
    if site != PLAIN and not found:
        raise LabError(f"{path} has no file with a name that {site} gives; check --from")
    if site != PLAIN and is_guess:
        files = text.format_count(size - len(members), "file or folder", "files or folders")
        notes.append(
            f"{path.name} is read as a download from {site}, with {files} for "
            f"{text.format_count(len(found), 'submission')}. If that is wrong, add --from plain"
        )
    if site != PLAIN and members:
        notes.append(f"{site} did not name these, so each is graded alone: {', '.join(members)}")
    found += _plain(members)
    if not found:
        raise LabError(
            f"{path} holds no submissions; it should have a folder or a zip for each student"
        )
    _make_names_unique(found)
    return sorted(found, key=lambda submission: submission.name), notes


def _read(site: str, members: TopLevelFiles, canvas_users: Collection[str]) -> list[Submission]:
    if site == CANVAS:
        return canvas.read(members, canvas_users)
    if site == MOODLE:
        return moodle.read(members)
    return gradescope.read(members) if site == GRADESCOPE else []


def _site_of(members: TopLevelFiles, canvas_users: Collection[str]) -> str:
    if gradescope.is_download(members):
        return GRADESCOPE
    if moodle.is_download(members):
        return MOODLE
    if canvas.has_canvas_names(members) and not canvas.find_inconsistency(members, canvas_users):
        return CANVAS
    return PLAIN


def _members(path: Path, ignored: Path) -> TopLevelFiles:
    """Return the files and folders at the top of a download, except for the folder `ignored`."""
    if path.is_file():
        return _grouped(archives.list_archive(path.name, path.open("rb"), MAX_DOWNLOAD_BYTES))
    children = (p for p in sorted(path.iterdir()) if p.resolve() != ignored.resolve())
    # The teacher's own links at the top are followed.
    return {
        child.name: partial(archives.list_folder, child.resolve(), (child.name,))
        for child in children
        if not archives.is_ignored(child.name)
    }


def _grouped(entries: Iterable[ArchiveEntry]) -> TopLevelFiles:
    """Group entries by the first part of their path."""
    groups: dict[str, list[ArchiveEntry]] = {}
    for entry in entries:
        groups.setdefault(entry.parts[0], []).append(entry)
    # A listing is a function that returns the entries. The list's method `copy` is such a function.
    return {name: groups[name].copy for name in sorted(groups)}


def _visible(members: TopLevelFiles, notes: list[str]) -> TopLevelFiles:
    """Leave out the names that start with a dot, and add a note about them."""
    if hidden := [name for name in members if name.startswith(".")]:
        notes.append(f"left out, as their names start with a dot: {', '.join(hidden)}")
    return {name: listing for name, listing in members.items() if name not in hidden}


def _lone_wrapper(
    members: TopLevelFiles, is_archive: bool, site: str | None, canvas_users: Collection[str]
) -> TopLevelFiles | None:
    """Return the contents of the only member, if that member holds the whole class.

    A member holds the whole class if the names in it are a course site's. If the download is an
    archive, it is enough that the member is a folder with only folders and archives in it.
    """
    if len(members) != 1 or _site_of(members, canvas_users) != PLAIN:
        return None
    ((name, listing),) = members.items()
    try:
        entries = list(listing())
        if not is_single_file(name, entries):
            inner = _grouped(strip_folder(listing))
        elif archives.archive_suffix(name):
            file = io.BytesIO(entries[0].read(MAX_DOWNLOAD_BYTES))
            inner = _grouped(archives.list_archive(name, file))
        else:
            return None
    except (SubmissionRejected, *archives.READ_ERRORS):
        return None  # then it is a submission, whose report will say so
    # A path with two parts is that of a file directly in the member's folder.
    has_loose_files = any(
        len(e.parts) == 2 and not archives.archive_suffix(e.parts[1]) for e in entries
    )
    has_site_names = site != PLAIN and (
        _site_of(inner, canvas_users) != PLAIN or canvas.has_canvas_names(inner)
    )
    is_folder_of_folders = is_archive and len(entries) > 1 and not has_loose_files
    return inner if has_site_names or is_folder_of_folders else None


def _plain(members: TopLevelFiles) -> list[Submission]:
    """Make one submission of each file or folder."""
    names, found = set(members), []
    for full, listing in members.items():
        short = full.removesuffix(archives.archive_suffix(full))
        name = short if short and short not in names else full
        names.add(name)
        found.append(
            Submission(name, ids=[[short or full]], listings=[partial(strip_folder, listing)])
        )
    return found


def _make_names_unique(found: list[Submission]) -> None:
    """Add a number to each name that is used twice. "Ana" and "ana" count as one name.

    Reports are stored by name, and some file systems ignore the case of letters.
    """
    taken = set()
    for submission in found:
        name = text.escape_controls(submission.name).replace("\n", "\\n").replace("\t", "\\t")
        choices = (name if n == 1 else f"{name} ({n})" for n in numbers_from(1))
        submission.name = next(choice for choice in choices if choice.casefold() not in taken)
        taken.add(submission.name.casefold())
