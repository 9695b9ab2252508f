"""Moodle's download. The names are those that `mod/assign/classes/downloader.php` makes.

Each is `WHO_NUMBER_assignsubmission_PLUGIN`, as a folder or as the start of a file's name. The
number is a participant's, or in an assignment for teams a group's.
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


def is_download(members: TopLevelFiles) -> bool:
    return any(map(_NAME.fullmatch, members))


def read(members: TopLevelFiles) -> list[Submission]:
    """A folder is a whole submission. Only loose files with the same owner are joined."""
    found: list[Submission] = []
    matches = [match for name in members if (match := _NAME.fullmatch(name))]
    by_owner: dict[tuple[str, str], Submission] = {}
    for match in sorted(matches, key=_order):
        listing, who, number = members.pop(match[0]), match["who"], match["id"] or ""
        is_folder = _order(match) == 1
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
    """Loose files come first, then folders of files, and then what other plugins have stored."""
    if match["plugin"] != "file":
        return 2
    return 0 if match["file"] else 1
