"""This module reads Canvas's download. Canvas makes its names in `lib/content_zipper.rb`.

Each file is called `WHO_[LATE_]USER_ATTACHMENT_FILE`. No word in such a name shows that Canvas made
it, and other files can have two numbers in their names too. So `find_inconsistency` tests what
Canvas guarantees: there are no folders, a user has one name, and no attachment's number is used
twice.
"""

import contextlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from lab.grade import archives
from lab.grade.lms.submission import CANVAS, Listing, Submission, TopLevelFiles, rename_top_level

_AFTER_STUDENT_NAME = re.compile(
    r"(?P<late>LATE_|late_)?(?P<user>[1-9]\d*|anon_[^_]+)_"
    r"(?:(?P<attachment>[1-9]\d*)_(?P<file>.+)|(?:text|link)\.html)",
    re.DOTALL,
)
# `make_unique_filename` in `app/models/attachment.rb` numbers a file that was uploaded before.
# From the ninth upload on, it adds a UUID.
_REUPLOAD_SUFFIX = re.compile(
    r"-(?:[1-9]\d?|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})(?=(?:\.\w+)*$)"
)
_SOURCE_BYTES = 1 << 20


class _ParsedName(NamedTuple):
    """A _ParsedName is one possible reading of a file's name."""

    who: str
    is_late: bool
    user: str
    attachment: str | None
    file: str | None
    """This is None for a text entry or a link."""

    @property
    def owner(self) -> tuple[str, bool, str]:
        """The files of one submission have the same owner."""
        return self.who, self.is_late, self.user


def has_canvas_names(members: TopLevelFiles) -> bool:
    """Return whether more than half of the names have Canvas's pattern."""
    return 2 * sum(bool(_readings(name)) for name in members) > len(members)


def find_inconsistency(members: TopLevelFiles, users: Collection[str]) -> str:
    """Return why Canvas cannot have made these names, or "" if it can have."""
    claims: dict[object, tuple[object, str]] = {}
    for name, (reading, *others) in _likeliest(members, users).items():
        if [entry.parts for entry in members[name]()] != [(name,)]:
            return f"{name} is a folder"
        if others:
            continue
        for what, key, value in (
            ("user number", reading.user, reading.who),
            ("attachment number", reading.attachment, name),
            ("owner and file name", reading.file and reading._replace(attachment=None), name),
        ):
            earlier, other = claims.setdefault((what, key), (value, name))
            if key and earlier != value:
                return f"{other} and {name} have the same {what}"
    return ""


def read(members: TopLevelFiles, users: Collection[str]) -> list[Submission]:
    """Return the submissions, and remove their files from `members`.

    `users` are the ids in the teacher's gradebook, if there is one.
    """
    owners: dict[tuple[tuple[str, bool, str], ...], dict[str, list[_ParsedName]]] = defaultdict(
        dict
    )
    for name, readings in _likeliest(members, users).items():
        owners[tuple(reading.owner for reading in readings)][name] = readings
    found = []
    for ((who, is_late, user), *_), names in owners.items():
        submission = Submission(f"{who}_{user}".lstrip("_"), CANVAS, who, [[user]])
        submission.late = "late" if is_late else ""
        files = []
        for name, (reading, *others) in names.items():
            listing = members.pop(name)
            if others:
                submission.ids = []
                submission.notes.append(
                    f"the user's number in {name} may be {user} or {others[0].user}"
                )
            if reading.file:
                files.append((reading.file, listing))
            else:
                submission.notes.append(f"left out, as it is not an uploaded file: {name}")
        _add_files(submission, files)
        found.append(submission)
    return found


def _readings(name: str) -> list[_ParsedName]:
    """Return every possible reading of a name.

    There are several if a team's name ends in a number, or a file's name starts with a number.
    """
    found = []
    for start in (0, *(underscore.end() for underscore in re.finditer("_", name))):
        who, rest = name[: max(0, start - 1)], _AFTER_STUDENT_NAME.fullmatch(name, start)
        # Only an anonymous submission has no name. Canvas removes numbers from inside a name.
        if rest and (start == 0) == rest["user"].startswith("anon_"):
            is_name = re.fullmatch(r"[\w\u0300-\u1cff]*", who) and not re.search(r"_\d+_", who)
            if is_name and not who.upper().endswith("_LATE"):
                found.append(
                    _ParsedName(who, bool(rest["late"]), *rest.group("user", "attachment", "file"))
                )
    return found


def _likeliest(members: TopLevelFiles, users: Collection[str]) -> dict[str, list[_ParsedName]]:
    """Return each name's readings, without those that the gradebook or other names rule out."""
    readings = {name: found for name in members if (found := _readings(name))}
    uses = Counter(n for found in readings.values() for n in {r.attachment for r in found})
    certain = {found[0].owner for found in readings.values() if len(found) == 1}
    name_of = {user: who for who, _, user in certain}
    tests: list[Callable[[_ParsedName], bool]] = [
        lambda reading: reading.owner in certain,
        lambda reading: reading.user in users,
        lambda reading: name_of.get(reading.user, reading.who) == reading.who,
        lambda reading: uses[reading.attachment] == 1,
    ]
    for test in tests:
        readings = {name: [*filter(test, found)] or found for name, found in readings.items()}
    return readings


def _add_files(submission: Submission, files: list[tuple[str, Listing]]) -> None:
    """Add files to a submission, without the suffixes that Canvas added to their names.

    If another file mentions a name with its suffix, then the student chose that name.
    """
    plain = Counter(_REUPLOAD_SUFFIX.sub("", name) for name, _ in files)
    for name, listing in files:
        original, suffix = _REUPLOAD_SUFFIX.sub("", name), _REUPLOAD_SUFFIX.search(name)
        others = (other for _, other in files if other is not listing)
        is_own = suffix and any(_mentions(other, name[: suffix.end()]) for other in others)
        if not suffix or is_own or plain[original] > 1:
            original = name
        elif not archives.archive_suffix(name):
            submission.notes.append(f"{name} is taken as {original}")
        submission.listings.append(partial(rename_top_level, listing, original))


def _mentions(listing: Listing, stem: str) -> bool:
    """Return whether a file mentions a file name with this stem, for example in an #include."""
    word = re.compile(rb"(?<![\w-])" + re.escape(stem.encode(errors="replace")) + rb"\.\w")
    # A file that cannot be read is reported when the submission is graded.
    with contextlib.suppress(archives.SubmissionRejected, *archives.READ_ERRORS):
        return any(word.search(entry.read(_SOURCE_BYTES)) for entry in listing())
    return False
