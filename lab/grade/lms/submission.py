"""One student's or one team's work, and the entries of a download that it is made from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from lab.grade.archives import ArchiveEntry

MOODLE, CANVAS, GRADESCOPE, PLAIN = "Moodle", "Canvas", "Gradescope", "plain"

Listing = Callable[[], Iterable[ArchiveEntry]]
TopLevelFiles = dict[str, Listing]
"""The files and folders at the top of a download, by name. Each one's entries begin with its name.
A site's reader removes the members that it gives to a submission, so none is given twice."""


@dataclass
class Submission:
    name: str
    """This is its name in the tables, and the name of its report's folder."""
    site: str = PLAIN
    who: str = ""
    """The names of the students or of their team, if the site gives them."""
    ids: list[list[str]] = field(default_factory=list)
    """For each of its students, the ids that may stand for them in a gradebook."""
    notes: list[str] = field(default_factory=list)
    late: str = ""
    """What the site says about its lateness, such as "2 days late"."""
    listings: list[Listing] = field(default_factory=list, repr=False)

    def entries(self) -> Iterator[ArchiveEntry]:
        return (entry for listing in self.listings for entry in listing())


def find_by_name(word: str, submissions: Iterable[Submission]) -> list[Submission]:
    """Return the submissions that a teacher may mean: by their name, or a student's name or id."""
    submissions = list(submissions)
    return (
        [s for s in submissions if s.name == word]
        or [s for s in submissions if word in (s.who, *(one for ids in s.ids for one in ids))]
        or [s for s in submissions if _is_another_spelling(word, s)]
    )


def _is_another_spelling(word: str, submission: Submission) -> bool:
    """Canvas writes Ana Pop as popana, and an older Moodle puts her team's name in front."""
    word, name, who = (
        unicodedata.normalize("NFC", text).casefold()
        for text in (word, submission.name, submission.who)
    )
    if submission.site == CANVAS:
        parts = re.findall(r"\w+", word)
        return any("".join(parts[n:] + parts[:n]) == who for n in range(len(parts)))
    return word in (name, who) or (submission.site == MOODLE and who.endswith(f"-{word}"))


def strip_folder(listing: Listing) -> Iterator[ArchiveEntry]:
    """Return the entries of a folder without the folder's name. A file stands for itself."""
    return (entry._replace(parts=entry.parts[1:] or entry.parts) for entry in listing())


def rename_top_level(listing: Listing, name: str) -> Iterator[ArchiveEntry]:
    return (entry._replace(parts=(name, *entry.parts[1:])) for entry in listing())
