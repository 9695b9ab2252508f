"""This module reads Moodle's download.

Moodle makes the names in `mod/assign/classes/downloader.php`. Each is
`WHO_NUMBER_assignsubmission_PLUGIN`, as a folder or as the start of a file's name. The number is
that of a participant. In an assignment for teams, it is that of a group.

PLUGIN is `file` for uploaded files. Other plugins, such as `onlinetext`, have no files to grade. A
*loose file* is an uploaded file that is not in a folder of its own submission.
"""

import re
from functools import partial

from lab.grade.lms.submission import (
    MOODLE,
    Submission,
    TopLevelFiles,
    rename_top_level,
    strip_folder,
)

_NAME = re.compile(
    r"(?P<who>.+?)(?:_(?P<id>\d+))?_assignsubmission_(?P<plugin>[a-z]+)_?(?P<file>.*)", re.DOTALL
)
_LOOSE_FILE, _FOLDER, _OTHER_PLUGIN = range(3)


def is_download(members: TopLevelFiles) -> bool:
    return any(map(_NAME.fullmatch, members))


def read(members: TopLevelFiles) -> list[Submission]:
    """Return the submissions, and remove their files from `members`.

    A folder is a whole submission. Only loose files with the same owner are put together.
    """
    found: list[Submission] = []
    matches = [match for name in members if (match := _NAME.fullmatch(name))]
    by_owner: dict[tuple[str, str], Submission] = {}
    for match in sorted(matches, key=_order):
        listing, who, number = members.pop(match[0]), match["who"], match["id"] or ""
        is_folder = _order(match) == _FOLDER
        if is_folder or (who, number) not in by_owner:
            name = match[0] if is_folder else f"{who}_{number}".rstrip("_")
            found.append(Submission(name, MOODLE, who, [[number]]))
            by_owner[who, number] = found[-1]
        submission = by_owner[who, number]
        if is_folder:
            submission.listings.append(partial(strip_folder, listing))
        elif match["plugin"] == "file":
            submission.listings.append(partial(rename_top_level, listing, match["file"]))
        else:
            submission.notes.append(f"left out, as it is not an uploaded file: {match[0]}")
    return found


def _order(match: re.Match[str]) -> int:
    """Return a name's rank: loose files come first, then folders, then other plugins' data."""
    if match["plugin"] != "file":
        return _OTHER_PLUGIN
    return _LOOSE_FILE if match["file"] else _FOLDER
