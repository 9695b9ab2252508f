"""Finding the submissions in what a course site gives, or in a plain folder.

The names are those of Moodle's `mod/assign/classes/downloader.php` and Canvas's
`lib/content_zipper.rb`. Gradescope's export has a folder for each, and one file about them all.
"""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import yaml

from lab.errors import LabError
from lab.grade import archives
from lab.grade.archives import Entry, Rejected
from lab.text import printable

MOODLE, CANVAS, GRADESCOPE, PLAIN = "Moodle", "Canvas", "Gradescope", "plain"
_MOST_BYTES = 2 << 30
_METADATA = "submission_metadata.yml"
_MOODLE = re.compile(
    r"(?P<who>.+?)(?:_(?P<id>\d+))?_assignsubmission_(?P<kind>[a-z]+)_?(?P<file>.*)"
)
_CANVAS = re.compile(
    r"(?:(?P<who>.*?)_)??(?P<late>LATE_)?(?P<id>\d+|anon_[^_]+)_(?:\d+_(?P<file>.+)|(?:text|link)\.html)"
)

Listing = Callable[[], Iterable[Entry]]
Members = dict[str, Listing]
"""What is at the top of a download, by name. The entries of each begin with that name."""


@dataclass
class Submission:
    name: str
    """In tables, and of its report's folder."""
    site: str = PLAIN
    who: str = ""
    """The students' names, if the site gives them."""
    ids: list[list[str]] = field(default_factory=list)
    """For each of its students, what may stand for them in a gradebook."""
    notes: list[str] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list, repr=False)

    def entries(self) -> Iterator[Entry]:
        return (entry for listing in self.listings for entry in listing())


def find(path: Path, ignored: Path) -> tuple[list[Submission], list[str]]:
    """The submissions, and notes on what was assumed."""
    try:
        members = _unwrapped(_members(path, ignored), must=path.is_file())
        site = _site_of(members)
        if site == PLAIN and members.keys() & {"Makefile", "makefile", "build.xml"}:
            raise LabError(f"{path} looks like one submission; for that, use `lab check`")
        reader = {MOODLE: _moodle, CANVAS: _canvas, GRADESCOPE: _gradescope, PLAIN: _plain}[site]
        found = reader(members)
    except (Rejected, *archives.READ_ERRORS) as error:
        raise LabError(f"{path} cannot be read: {error}") from None
    if members and site != PLAIN:  # a reader takes out what it knows
        found += _plain(members, {submission.name for submission in found})
    if not found:
        raise LabError(
            f"{path} holds no submissions; it should have a folder or a zip for each student"
        )
    for submission in found:
        submission.name = printable(submission.name).replace("\n", "\\n").replace("\t", "\\t")
    notes = [f"{path.name} is read as a download from {site}"] * (site != PLAIN)
    return sorted(found, key=lambda submission: submission.name), notes


def _members(path: Path, ignored: Path) -> Members:
    if path.is_file():
        return _grouped(archives.in_archive(path.name, path.open("rb"), _MOST_BYTES))
    children = (p for p in sorted(path.iterdir()) if p.resolve() != ignored.resolve())
    # The teacher's own links at the top are followed.
    return {
        child.name: partial(archives.in_folder, child.resolve(), (child.name,))
        for child in children
        if not archives.is_litter(child.name) and child.name[0] != "."
    }


def _grouped(entries: Iterable[Entry]) -> Members:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.parts[0], []).append(entry)
    return {name: groups[name].copy for name in sorted(groups) if name[0] != "."}


def _inside(listing: Listing) -> Iterator[Entry]:
    """What a folder holds. A file stands for itself."""
    return (entry._replace(parts=entry.parts[1:] or entry.parts) for entry in listing())


def _unwrapped(members: Members, must: bool) -> Members:
    """A lone folder or archive is the download itself if a site's names are in it, and else one
    student's. In an archive, a lone folder of folders and archives is the download too."""
    if len(members) != 1 or _site_of(members) != PLAIN:
        return members
    ((name, listing),) = members.items()
    try:
        entries = list(listing())
        if [entry.parts for entry in entries] != [(name,)]:
            inner = _grouped(_inside(listing))
        elif archives.suffix_of(name):
            file = io.BytesIO(entries[0].read(_MOST_BYTES))
            inner = _grouped(archives.in_archive(name, file))
        else:
            return members
    except (Rejected, *archives.READ_ERRORS):
        return members  # then it is a submission, whose report will say so
    has_loose_files = any(len(e.parts) == 2 and not archives.suffix_of(e.parts[1]) for e in entries)
    if _site_of(inner) != PLAIN or (must and len(entries) > 1 and not has_loose_files):
        return inner
    return members


def _site_of(members: Members) -> str:
    if _METADATA in members:
        return GRADESCOPE
    if any(map(_MOODLE.fullmatch, members)):
        return MOODLE
    # Other files can have two numbers in their names by chance.
    return CANVAS if 2 * sum(bool(_CANVAS.fullmatch(n)) for n in members) > len(members) else PLAIN


def _renamed(listing: Listing, name: str) -> Iterator[Entry]:
    return (entry._replace(parts=(name, *entry.parts[1:])) for entry in listing())


def _moodle(members: Members) -> list[Submission]:
    found: dict[tuple[str, str], Submission] = {}
    for name, match in [(name, m) for name in members if (m := _MOODLE.fullmatch(name))]:
        listing, who, number = members.pop(name), match["who"], match["id"] or ""
        new = Submission(f"{who}_{number}".rstrip("_"), MOODLE, who, [[number]])
        submission = found.setdefault((who, number), new)
        if match["kind"] != "file":
            submission.notes.append(
                f"its {match['kind'].replace('online', 'online ')} was not read"
            )
        elif match["file"]:
            submission.listings.append(partial(_renamed, listing, match["file"]))
        else:
            submission.name = name
            submission.listings.append(partial(_inside, listing))
    return list(found.values())


def _canvas(members: Members) -> list[Submission]:
    found: dict[str, Submission] = {}
    matches = [match for name in members if (match := _CANVAS.fullmatch(name))]
    for match in matches:
        listing, who, number = members.pop(match[0]), match["who"] or "", match["id"]
        new = Submission(f"{who}_{number}".lstrip("_"), CANVAS, who, [[number]])
        new.notes += ["Canvas marks it as late"] * bool(match["late"])
        submission = found.setdefault(number, new)
        if not match["file"]:
            submission.notes.append("its text or link was not read")
            continue
        # Canvas numbers a file that was uploaded before: router-1.c.
        names = [_without_number(m["file"]) for m in matches if m["id"] == number and m["file"]]
        name = _without_number(match["file"])
        if names.count(name) > 1:
            name = match["file"]
        elif name != match["file"] and not archives.suffix_of(name):
            submission.notes.append(f"{match['file']} is taken as {name}")
        submission.listings.append(partial(_renamed, listing, name))
    return list(found.values())


def _without_number(name: str) -> str:
    return re.sub(r"-\d{1,2}(?=(\.\w+)*$)", "", name)


def _gradescope(members: Members) -> list[Submission]:
    (entry,) = members.pop(_METADATA)()
    try:
        # The base loader gives every value as text, so an id keeps its leading zeros.
        about = yaml.load(entry.read(_MOST_BYTES), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        people = {name: [dict(p) for p in record[":submitters"]] for name, record in about.items()}
    except (yaml.YAMLError, AttributeError, LookupError, TypeError, ValueError):
        raise Rejected(f"its {_METADATA} does not list the :submitters of each folder") from None
    return [
        Submission(
            name,
            GRADESCOPE,
            ", ".join(str(person.get(":name", "")) for person in team),
            [[str(p[key]) for key in (":sid", ":email") if p.get(key)] for p in team],
            listings=[partial(_inside, members.pop(name))] if name in members else [],
        )
        for name, team in people.items()
        if name and name[0] != "." and "/" not in name
    ]


def _plain(members: Members, taken: Iterable[str] = ()) -> list[Submission]:
    names, found = {*members, *taken}, []
    for full, listing in members.items():
        short = full.removesuffix(archives.suffix_of(full))
        name = short if short and short not in names else full
        names.add(name)
        found.append(Submission(name, ids=[[name]], listings=[partial(_inside, listing)]))
    return found
