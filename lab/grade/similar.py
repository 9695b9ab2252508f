"""Pairs of submissions that are much alike. They are leads for a person to read, and no proof.

The copydetect library turns source code into tokens in which all names are the same, and comments
and layout are gone. It then hashes every short run of tokens, as Stanford's MOSS does (Schleimer,
Wilkerson and Aiken, "Winnowing", 2003). Two submissions are compared by the hashes that are left
when the starter's are removed.
"""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from lab.check.starter_files import starter
from lab.errors import LabError
from lab.grade.intake import SOURCES, Contents, Rejected
from lab.grade.marks import Mark

LEAST_SHARE = 0.6
_RUN = 40
"""So many characters of tokens are hashed at a time. That is two or three lines."""
_LEAST_HASHES = 300
_LARGEST_FILE = 256 << 10
_MOST_SHARERS, _SHARE_OF_THE_CLASS = 3, 0.1
"""Code that more submissions have than both of these allow is taken for the starter's."""

Hashes = dict[int, str]
"""For each hash of a submission, the file where it is."""


class Pair(NamedTuple):
    first: str
    second: str
    share: float
    """How much of the smaller submission's own code is in the other one too."""
    files: tuple[str, str]
    """The two files that have the most in common."""

    def __str__(self) -> str:
        return (
            f"{self.first} and {self.second} share {self.share:.0%} of their own code, "
            f"most of it in {' and '.join(dict.fromkeys(self.files))}"
        )


def identical(marks: Iterable[Mark]) -> list[str]:
    """Return a note on each set of submissions that have exactly the same files."""
    owners = defaultdict(list)
    for mark in (mark for mark in marks if mark.files):
        owners[mark.files].append(mark.submission.name)
    return [
        f"these have exactly the same files: {', '.join(names)}"
        for names in owners.values()
        if len(names) > 1
    ]


def finder(starters: Iterable[Path]) -> Callable[[list[Mark]], tuple[list[Pair], list[str]]]:
    """Read the starters now, so that a mistake shows before any grading."""
    if not find_spec("copydetect"):
        raise LabError("--similar needs the extra `similar`; run `scripts/setup similar`")
    given = {*_hashes(starter("c")), *_hashes(starter("python"))}
    for path in starters:
        try:
            given.update(_hashes(Contents(path).data))
        except Rejected as error:
            raise LabError(f"--starter {path}: {error}") from None

    def find(marks: list[Mark]) -> tuple[list[Pair], list[str]]:
        work = {}
        for submission in (mark.submission for mark in marks):
            with contextlib.suppress(Rejected):
                work[submission.name] = _hashes(Contents(submission.entries()).data)
        missing = [mark.submission.name for mark in marks if not work.get(mark.submission.name)]
        notes = [f"--similar found no source code of {', '.join(missing)}"] if missing else []
        return pairs(work, given), notes

    return find


def pairs(work: Mapping[str, Hashes], given: set[int]) -> list[Pair]:
    """Return the pairs that are alike, the most alike first. `given` is the starter's code."""
    sharers = defaultdict(list)
    for name, hashes in work.items():
        for value in hashes.keys() - given:
            sharers[value].append(name)
    most = max(_MOST_SHARERS, _SHARE_OF_THE_CLASS * len(work))
    sizes: Counter[str] = Counter()
    shared: dict[tuple[str, str], Counter[tuple[str, str]]] = defaultdict(Counter)
    for value, names in sharers.items():
        if len(names) <= most:
            sizes.update(names)
            for a, b in combinations(names, 2):
                shared[a, b][work[a][value], work[b][value]] += 1
    found = (
        Pair(a, b, files.total() / min(sizes[a], sizes[b]), files.most_common(1)[0][0])
        for (a, b), files in shared.items()
        if files.total() >= _LEAST_HASHES
    )
    return sorted((pair for pair in found if pair.share >= LEAST_SHARE), key=lambda p: -p.share)


def _hashes(files: Mapping[str, bytes]) -> Hashes:
    """Beside a compiled language, Python is the course's tools, such as its checker or POX."""
    languages = {name: _language(name, data) for name, data in files.items()}
    wanted = set(languages.values()) - {"", ".py"} or {".py"}
    return {
        value: name
        for name, data in files.items()
        if languages[name] in wanted and len(data) <= _LARGEST_FILE
        for value in _hashes_of_file(languages[name], data)
    }


def _language(name: str, data: bytes) -> str:
    """Return the suffix by which the library knows a file's language, if it is source code."""
    if name.endswith((*SOURCES, ".h", ".hpp")):
        return Path(name).suffix
    return ".py" if data.startswith(b"#!") and b"python" in data.partition(b"\n")[0] else ""


@cache
def _hashes_of_file(suffix: str, data: bytes) -> list[int]:
    from copydetect import utils

    tokens, _ = utils.filter_code(data.decode(errors="replace"), f"source{suffix}")
    return list(utils.hashed_kgrams(tokens, _RUN).tolist())
