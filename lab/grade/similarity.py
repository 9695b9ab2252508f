"""This module finds very similar submissions. A person must read them: similarity is no proof.

The copydetect library turns source code into tokens in which all names are the same, and comments
and layout are gone. It then hashes every short run of tokens, as Stanford's MOSS does (Schleimer,
Wilkerson and Aiken, "Winnowing", 2003). Two submissions are compared by the hashes that are left
when the starter's are removed. Those hashes are a submission's *own code*.
"""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from lab.check.starter_files import read_starter_files
from lab.common.errors import LabError
from lab.grade.grades import Grade
from lab.grade.submission_files import SOURCE_SUFFIXES, SubmissionFiles, SubmissionRejected

MIN_SIMILARITY = 0.6
_KGRAM_LENGTH = 40
"""This many characters of tokens are hashed at a time. That is two or three lines of code."""
_MIN_SHARED_HASHES = 300
"""A pair that shares fewer hashes is not reported, however small the submissions are."""
_MAX_FILE_BYTES = 256 << 10
# Code that many submissions share is treated as starter code. "Many" means more than 3 submissions,
# and also more than a tenth of the class.
_COMMON_CODE_COUNT = 3
_COMMON_CODE_FRACTION = 0.1

Hashes = dict[int, str]
"""This maps each hash of a submission's code to the file that has that code."""


class SimilarPair(NamedTuple):
    """A SimilarPair names two submissions that have much code in common."""

    first: str
    second: str
    share: float
    """This is the fraction of the smaller submission's own code that the other one has too."""
    files: tuple[str, str]
    """These are the two files that have the most in common."""

    def __str__(self) -> str:
        return (
            f"{self.first} and {self.second} share {self.share:.0%} of their own code, "
            f"most of it in {' and '.join(dict.fromkeys(self.files))}"
        )


Finder = Callable[[list[Grade]], tuple[list[SimilarPair], list[str]]]
"""A finder returns the similar pairs of a class, and notes on what it could not compare."""


def report_identical(grades: Iterable[Grade]) -> list[str]:
    """Return a note on each set of submissions that have exactly the same files."""
    owners = defaultdict(list)
    for grade in grades:
        if grade.files_fingerprint:
            owners[grade.files_fingerprint].append(grade.submission.name)
    return [
        f"these have exactly the same files: {', '.join(names)}"
        for names in owners.values()
        if len(names) > 1
    ]


def make_finder(starters: Iterable[Path], is_rl: bool = False) -> Finder:
    """Return a function that finds the similar pairs among graded submissions.

    The starter code is read now, so that a wrong path is reported before any grading.
    """
    if not find_spec("copydetect"):
        # An "extra" is a group of optional packages in pyproject.toml.
        raise LabError("--similar needs the extra `similar`; run `scripts/setup similar`")
    hashes_of = _hashes_of_rl if is_rl else _hashes
    starter_hashes = {
        value
        for language in ("c", "python")
        for device in ("router", "switch")
        for value in _hashes(read_starter_files(language, device))
    }
    for path in starters:
        try:
            starter_hashes.update(hashes_of(SubmissionFiles(path).data))
        except SubmissionRejected as error:
            raise LabError(f"--starter {path}: {error}") from None

    def find(grades: list[Grade]) -> tuple[list[SimilarPair], list[str]]:
        work = {}
        for submission in (grade.submission for grade in grades):
            with contextlib.suppress(SubmissionRejected):
                work[submission.name] = hashes_of(SubmissionFiles(submission.entries()).data)
        missing = [grade.submission.name for grade in grades if not work.get(grade.submission.name)]
        notes = [f"--similar found no source code of {', '.join(missing)}"] if missing else []
        return find_pairs(work, starter_hashes), notes

    return find


def find_pairs(work: Mapping[str, Hashes], starter_hashes: set[int]) -> list[SimilarPair]:
    """Return the similar pairs, the most similar first. `work` has each submission's hashes."""
    owners_of_hash = defaultdict(list)
    for name, hashes in work.items():
        for value in hashes.keys() - starter_hashes:
            owners_of_hash[value].append(name)
    max_owners = max(_COMMON_CODE_COUNT, _COMMON_CODE_FRACTION * len(work))

    own_code_size: Counter[str] = Counter()
    # For each pair of submissions, this counts the shared hashes in each pair of their files.
    shared: dict[tuple[str, str], Counter[tuple[str, str]]] = defaultdict(Counter)
    for value, owners in owners_of_hash.items():
        if len(owners) <= max_owners:
            own_code_size.update(owners)
            for a, b in combinations(owners, 2):
                file_pair = (work[a][value], work[b][value])
                shared[a, b][file_pair] += 1

    pairs = []
    for (a, b), counts in shared.items():
        share = counts.total() / min(own_code_size[a], own_code_size[b])
        if counts.total() >= _MIN_SHARED_HASHES and share >= MIN_SIMILARITY:
            closest_files, _count = counts.most_common(1)[0]
            pairs.append(SimilarPair(a, b, share, closest_files))
    return sorted(pairs, key=lambda pair: -pair.share)


def _hashes_of_rl(files: Mapping[str, bytes]) -> Hashes:
    """Leave out the starter of the course RL, which has a library in C and a checker in Python."""

    def is_own(path: Path) -> bool:
        return path.suffix == ".py" and path.name != "wrapper.py" and "checker" not in path.parts

    return _hashes({name: data for name, data in files.items() if is_own(Path(name))})


def _hashes(files: Mapping[str, bytes]) -> Hashes:
    """Return the hashes of a submission's source code.

    If it has code in a compiled language, its Python files are left out. Those are the course's
    tools, such as its checker or POX.
    """
    languages = {name: _language(name, data) for name, data in files.items()}
    compiled_languages = set(languages.values()) - {"", ".py"}
    wanted = compiled_languages if compiled_languages else {".py"}
    return {
        value: name
        for name, data in files.items()
        if languages[name] in wanted and len(data) <= _MAX_FILE_BYTES
        for value in _hashes_of_file(languages[name], data)
    }


def _language(name: str, data: bytes) -> str:
    """Return the suffix by which the library knows a file's language, or "" for other files."""
    if name.endswith((*SOURCE_SUFFIXES, ".h", ".hpp")):
        return Path(name).suffix
    return ".py" if data.startswith(b"#!") and b"python" in data.partition(b"\n")[0] else ""


@cache
def _hashes_of_file(suffix: str, data: bytes) -> list[int]:
    from copydetect import utils

    tokens, _ = utils.filter_code(data.decode(errors="replace"), f"source{suffix}")
    return list(utils.hashed_kgrams(tokens, _KGRAM_LENGTH).tolist())
