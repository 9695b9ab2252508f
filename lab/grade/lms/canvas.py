"""This module reads Canvas's download. Canvas makes its names in `lib/content_zipper.rb`.

Each file is called `WHO_[LATE_]USER_ATTACHMENT_FILE`, such as `popana_12_345_router.c`. WHO is the
name of the student or team. USER and ATTACHMENT are Canvas's numbers for the student and for the
upload. FILE is the name that the student gave the file. With anonymous grading there is no WHO, and
USER is `anon_` and a code. A text entry or a link ends in `USER_text.html` or `USER_link.html`.

WHO and FILE may contain underscores and numbers too. So there can be several ways to split a name
into these parts. Each way is called a *reading* of the name.

No word in such a name shows that Canvas made it, and other files can have two numbers in their
names too. So `find_inconsistency` tests what Canvas guarantees: there are no folders, a user has
one name, no attachment's number is used twice, and no student has two files of the same name.
"""

import contextlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from lab.grade import archives
from lab.grade.lms.submission import (
    CANVAS,
    Listing,
    Submission,
    TopLevelFiles,
    is_single_file,
    rename_top_level,
)

_AFTER_STUDENT_NAME = re.compile(
    r"(?P<late>LATE_|late_)?(?P<user>[1-9]\d*|anon_[^_]+)_"
    r"(?:(?P<attachment>[1-9]\d*)_(?P<file>.+)|(?:text|link)\.html)",
    re.DOTALL,
)
# Many scripts write accents and vowels as combining marks, which \w does not match. This range has
# the marks of Latin, Hebrew, Arabic, Thai and the scripts of India, among others.
_STUDENT_NAME = re.compile(r"[\w\u0300-\u1cff]*")
# `make_unique_filename` in `app/models/attachment.rb` numbers a file that was uploaded before.
# From the ninth upload on, it adds a UUID. So router.c becomes router-1.c, or router-UUID.c.
_REUPLOAD_SUFFIX = re.compile(
    r"-(?:[1-9]\d?|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})(?=(?:\.\w+)*$)"
)
_SOURCE_BYTES = 1 << 20


class _Owner(NamedTuple):
    """An _Owner is the part of a name that all files of one submission share."""

    who: str
    is_late: bool
    user: str


class _ParsedName(NamedTuple):
    """A _ParsedName is one possible reading of a file's name."""

    who: str
    is_late: bool
    user: str
    attachment: str | None
    file: str | None
    """This is None for a text entry or a link."""

    @property
    def owner(self) -> _Owner:
        return _Owner(self.who, self.is_late, self.user)


def has_canvas_names(members: TopLevelFiles) -> bool:
    """Return whether more than half of the names have Canvas's pattern."""
    return 2 * sum(bool(_readings(name)) for name in members) > len(members)


def find_inconsistency(members: TopLevelFiles, users: Collection[str]) -> str:
    """Return why Canvas cannot have made these names, or "" if it could have made them."""
    # Each of these remembers the first name in which a user, an attachment or a file was seen.
    first_of_user: dict[str, str] = {}
    first_of_attachment: dict[str, str] = {}
    first_of_file: dict[tuple[_Owner, str], str] = {}
    readings = _likeliest(members, users)
    for name in readings:
        if not is_single_file(name, members[name]()):
            return f"{name} is a folder"
        if len(readings[name]) > 1:
            continue  # A name with several readings proves nothing.
        reading = readings[name][0]
        first = first_of_user.setdefault(reading.user, name)
        if readings[first][0].who != reading.who:
            return f"{first} and {name} have the same user number"
        if reading.attachment and reading.file:
            first = first_of_attachment.setdefault(reading.attachment, name)
            if first != name:
                return f"{first} and {name} have the same attachment number"
            first = first_of_file.setdefault((reading.owner, reading.file), name)
            if first != name:
                return f"{first} and {name} have the same owner and file name"
    return ""


def read(members: TopLevelFiles, users: Collection[str]) -> list[Submission]:
    """Return the submissions, and remove their files from `members`.

    `users` are the ids in the teacher's gradebook, if there is one.
    """
    readings = _likeliest(members, users)
    # Files belong to the same submission if they have the same possible owners.
    names_by_owners: dict[tuple[_Owner, ...], list[str]] = defaultdict(list)
    for name in readings:
        possible_owners = tuple(reading.owner for reading in readings[name])
        names_by_owners[possible_owners].append(name)
    found = []
    for possible_owners, names in names_by_owners.items():
        who, is_late, user = possible_owners[0]
        submission = Submission(f"{who}_{user}".lstrip("_"), CANVAS, who, ids=[[user]])
        submission.late = "late" if is_late else ""
        files = []
        for name in names:
            listing = members.pop(name)
            if len(possible_owners) > 1:
                submission.ids = []  # With no id, the grade cannot go to the wrong student's row.
                submission.notes.append(
                    f"the user's number in {name} may be {user} or {possible_owners[1].user}"
                )
            if file_name := readings[name][0].file:
                files.append((file_name, listing))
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
    # WHO may end at any underscore, or be missing. `start` is the position that follows it.
    for start in (0, *(underscore.end() for underscore in re.finditer("_", name))):
        rest = _AFTER_STUDENT_NAME.fullmatch(name, start)
        if not rest:
            continue
        has_who = start > 0
        who = name[: start - 1] if has_who else ""
        if rest["user"].startswith("anon_"):
            is_possible = not has_who
        else:
            is_possible = has_who and _can_be_student_name(who)
        if is_possible:
            is_late = bool(rest["late"])
            found.append(_ParsedName(who, is_late, rest["user"], rest["attachment"], rest["file"]))
    return found


def _can_be_student_name(who: str) -> bool:
    """Return whether Canvas can have written this as the name of a student or a team."""
    has_inner_number = re.search(r"_\d+_", who)  # Canvas removes numbers from inside a name.
    has_late_mark = who.upper().endswith("_LATE")
    return bool(_STUDENT_NAME.fullmatch(who)) and not has_inner_number and not has_late_mark


def _likeliest(members: TopLevelFiles, users: Collection[str]) -> dict[str, list[_ParsedName]]:
    """Return each name's readings, without those that the gradebook or other names rule out."""
    readings = {name: found for name in members if (found := _readings(name))}
    attachment_uses: Counter[str | None] = Counter()
    for found in readings.values():
        attachment_uses.update({reading.attachment for reading in found})
    certain_owners = {found[0].owner for found in readings.values() if len(found) == 1}
    name_of_user = {owner.user: owner.who for owner in certain_owners}
    # A reading that passes a test is preferred. An earlier test counts more than all later ones.
    tests: list[Callable[[_ParsedName], bool]] = [
        lambda reading: reading.owner in certain_owners,
        lambda reading: reading.user in users,
        # No other file shows that this user has a different name.
        lambda reading: name_of_user.get(reading.user, reading.who) == reading.who,
        lambda reading: attachment_uses[reading.attachment] == 1,
    ]
    for name in readings:
        for test in tests:
            passing = [reading for reading in readings[name] if test(reading)]
            if passing:  # A name always keeps at least one reading.
                readings[name] = passing
    return readings


def _add_files(submission: Submission, files: list[tuple[str, Listing]]) -> None:
    """Add files to a submission, without the suffixes that Canvas added to their names.

    A suffix stays if another file mentions the name with it, since the student then chose that
    name. It also stays if two files would otherwise get the same name.
    """
    name_counts = Counter(_REUPLOAD_SUFFIX.sub("", name) for name, _ in files)
    for name, listing in files:
        original, suffix = _REUPLOAD_SUFFIX.sub("", name), _REUPLOAD_SUFFIX.search(name)
        others = (other for _, other in files if other is not listing)
        is_mentioned = suffix and any(_mentions(other, name[: suffix.end()]) for other in others)
        if not suffix or is_mentioned or name_counts[original] > 1:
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
