"""This module defines a submission, and the parts of a download that it is made from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from lab.grade.archives import ArchiveEntry
from lab.topology.names import without_accents

MOODLE, CANVAS, GRADESCOPE, PLAIN = "Moodle", "Canvas", "Gradescope", "plain"

Listing = Callable[[], Iterable[ArchiveEntry]]
"""A listing is a function that lists the entries of one file or folder."""
TopLevelFiles = dict[str, Listing]
"""This maps the name of each *member* to its listing. A member is a file or a folder at the top of
a download. A site's reader removes each member that it gives to a submission, so no member is given
twice."""


@dataclass
class Submission:
    """A Submission is the work of one student or one team."""

    name: str
    """This is its name in the tables, and the name of its report's folder."""
    site: str = PLAIN
    who: str = ""
    """This has the names of the students or of their team, if the site gives them."""
    ids: list[list[str]] = field(default_factory=list)
    """For each student, this lists the ids that a gradebook may use for that student."""
    gradebook_ids: list[str] = field(default_factory=list)
    """The gradebook knows the students by these ids, logins and e-mail addresses too."""
    notes: list[str] = field(default_factory=list)
    late: str = ""
    """This is what the site says about lateness, such as "2 days late"."""
    doubt: str = ""
    """If the work on an exercise may be for another student's variant, this says why."""
    listings: list[Listing] = field(default_factory=list, repr=False)

    def entries(self) -> Iterator[ArchiveEntry]:
        return (entry for listing in self.listings for entry in listing())


def find_by_name(word: str, submissions: Iterable[Submission]) -> list[Submission]:
    """Return the submissions that a teacher may mean by this word.

    The word is tried as a submission's name, then as a student's name or id, then as another
    spelling of a name, as an id in the gradebook, and as a name without accents. The first of these
    that matches anything decides.
    """
    submissions = list(submissions)
    matches = [s for s in submissions if s.name == word]
    if not matches:
        matches = [s for s in submissions if word == s.who or any(word in ids for ids in s.ids)]
    if not matches:
        matches = [s for s in submissions if is_another_spelling(word, s)]
    if not matches:
        matches = [s for s in submissions if word.lower() in s.gradebook_ids]
    if not matches:
        plain = without_accents(word)
        matches = [s for s in submissions if plain == without_accents(s.who or s.name)]
    return matches


def is_another_spelling(word: str, submission: Submission) -> bool:
    """Return whether the submission's name may be the site's spelling of the name `word`.

    Canvas writes Ana Pop as popana, and an older Moodle puts her team's name in front.
    """
    word, name, who = (
        unicodedata.normalize("NFC", text).casefold()
        for text in (word, submission.name, submission.who)
    )
    if submission.site == CANVAS:
        parts = re.findall(r"\w+", word)
        return any("".join(parts[n:] + parts[:n]) == who for n in range(len(parts)))
    return word in (name, who) or (submission.site == MOODLE and who.endswith(f"-{word}"))


def is_single_file(name: str, entries: Iterable[ArchiveEntry]) -> bool:
    """Return whether the member with this name and these entries is a file, and not a folder."""
    return [entry.parts for entry in entries] == [(name,)]


def strip_folder(listing: Listing) -> Iterator[ArchiveEntry]:
    """Return the entries of a folder without the folder's name. A single file keeps its name."""
    return (entry._replace(parts=entry.parts[1:] or entry.parts) for entry in listing())


def rename_top_level(listing: Listing, name: str) -> Iterator[ArchiveEntry]:
    return (entry._replace(parts=(name, *entry.parts[1:])) for entry in listing())
