"""This module decides by which variant of an exercise each submission is graded.

A student types an id for `lab new`, and variant.txt keeps it. The course site knows the student by
a name, a number or an e-mail address. If the id is one of those, the variant is the student's own.
If it belongs to another student, the work is graded by the student's own variant instead.

Somebody who copies may edit variant.txt too. So the subnets in the files are compared with those of
every variant of the class.
"""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from lab.common.errors import LabError
from lab.common.text import join_unique
from lab.exercise import folder, reader
from lab.exercise.model import Exercise
from lab.exercise.variants import normal_id
from lab.grade.exercise_grader import claimed_variant, read_lab_folder
from lab.grade.lms.submission import CANVAS, MOODLE, Submission, is_another_spelling
from lab.grade.submission_files import SubmissionRejected
from lab.topology.names import without_accents

_SUBNET = re.compile(r"\b\d+\.\d+\.\d+(?=\.\d)|\b(?:[0-9a-f]{1,4}:){3,4}(?=:)")
"""This matches the first three numbers of an IPv4 address, or the prefix of an IPv6 address."""


@dataclass
class _Student:
    submission: Submission
    ids: list[str]
    """The course site knows the student by these. The first is the name, if it gives one."""
    has_lab: bool = False
    claim: str = ""
    """This is the id in variant.txt."""
    subnets: frozenset[str] = frozenset()

    @cached_property
    def spellings(self) -> list[str]:
        """These are the ways in which the student, or a member of the team, may type their name."""
        names = [name.casefold() for name in self.submission.who.split(", ") if name.isprintable()]
        if self.submission.site == CANVAS:  # Canvas writes Ana Pop as popana.
            names = [f"{name[:n]} {name[n:]}" for name in names for n in range(1, len(name))]
        return [
            " ".join(words[n:] + words[:n])
            for name in names
            for words in (name.split(), without_accents(name).split())
            for n in range(len(words))
        ]

    @cached_property
    def _words_of_ids(self) -> set[frozenset[str]]:
        """This is kept, because each student's claim is compared with every student."""
        return {_words(one) for one in (*self.ids, *self.spellings)}

    def has_id(self, claim: str) -> bool:
        return _words(claim) in self._words_of_ids or is_another_spelling(claim, self.submission)

    def has_in_name(self, claim: str) -> bool:
        """Return whether the id is a part of the name, such as the number in ana-pop-1234."""
        return bool(_words(claim)) and any(_words(claim) <= _words(one) for one in self.ids)

    def fit(self, subnets: frozenset[str]) -> int:
        """Return how many subnets of the student's files are among these."""
        return len(self.subnets & subnets)

    def mostly_fits(self, subnets: frozenset[str]) -> bool:
        return 2 * self.fit(subnets) > len(self.subnets)


def choose_variants(exercise: Exercise, submissions: Iterable[Submission]) -> dict[str, str]:
    """Return the variant of each submission that has a lab, by its name, and set its `doubt`."""
    everybody = [_read(submission) for submission in submissions]
    students = [student for student in everybody if student.has_lab]

    @cache
    def subnets_of(variant: str) -> frozenset[str]:
        return _variants_subnets(exercise.path, variant)

    variants = {}
    for student in students:
        variant, student.submission.doubt = _choose(student, everybody, subnets_of)
        variants[student.submission.name] = variant
    users = Counter(variants.values())
    for student in students:
        own = variants[student.submission.name]
        if fitting := _fitting_variant(student, own, variants, subnets_of):
            student.submission.doubt = student.submission.doubt or fitting
        if users[own] > 1 and not student.submission.doubt:
            names = join_unique(name for name, variant in variants.items() if variant == own)
            student.submission.doubt = f"these submissions all have the variant {own!r}: {names}"
    return variants


def _choose(
    student: _Student, everybody: list[_Student], subnets_of: Callable[[str], frozenset[str]]
) -> tuple[str, str]:
    """Return a student's variant, and any doubt about it."""
    claim = student.claim
    owners = [other for other in everybody if claim and other.has_id(claim)]
    owners = owners or [other for other in everybody if other.has_in_name(claim)]
    if any(owner is student for owner in owners):
        return claim, ""
    if claim and not owners:
        return claim, f"it is graded by its variant {claim!r}, which is no known id of its student"
    # A spelling is only a guess, so it needs most of the subnets as evidence.
    fitting = (one for one in student.spellings if student.mostly_fits(subnets_of(one)))
    own = max([*student.ids, *fitting], key=lambda one: student.fit(subnets_of(one)))
    why = f"it has no {folder.VARIANT_FILE}"
    if owners:
        why = f"it is for the variant {claim!r}, which is that of {owners[0].submission.name}"
    return own, f"{why}; it is graded by the variant {own!r}"


def _fitting_variant(
    student: _Student,
    own: str,
    variants: dict[str, str],
    subnets_of: Callable[[str], frozenset[str]],
) -> str:
    """Return a doubt if most of a student's subnets fit another variant better than their own."""

    def fit(variant: str) -> int:
        return student.fit(subnets_of(variant))

    name, best = max(variants.items(), key=lambda item: fit(item[1]))
    if fit(best) <= fit(own) or not student.mostly_fits(subnets_of(best)):
        return ""
    return (
        f"{fit(best)} of the {len(student.subnets)} subnets in its files are in the variant of "
        f"{name}, and only {fit(own)} in its own"
    )


def _read(submission: Submission) -> _Student:
    student = _Student(submission, _ids(submission))
    with contextlib.suppress(SubmissionRejected):  # Grading reports this.
        files = read_lab_folder(submission).data
        student.has_lab = True
        student.claim = claimed_variant(files)
        work = (data for name, data in files.items() if "/" in name or name.endswith(".startup"))
        student.subnets = _subnets(data.decode(errors="replace") for data in work)
    return student


def _ids(submission: Submission) -> list[str]:
    ids = [submission.who or submission.name]
    if submission.site != MOODLE:  # A student never sees Moodle's number of a participant.
        ids += [
            one for ids in submission.ids for id_ in ids for one in (id_, id_.partition("@")[0])
        ]
    ids += submission.gradebook_ids
    printable = ("".join(c if c.isprintable() else " " for c in one) for one in ids)
    return [normal_id(one) for one in printable if one.strip()] or ["1"]


def _words(text: str) -> frozenset[str]:
    """Return the words of a name or an id, in small letters and without accents."""
    return frozenset(re.findall(r"[^\W_]+", without_accents(text)))


def _variants_subnets(path: Path, variant: str) -> frozenset[str]:
    try:
        exercise = reader.load(path, variant)
    except LabError:  # The teacher's file is wrong for this id. Grading reports that.
        return frozenset()
    files = [*exercise.start.values(), *(exercise.solution or {}).values()]
    return _subnets([exercise.network_text, exercise.task, *files])


def _subnets(texts: Iterable[str]) -> frozenset[str]:
    return frozenset(subnet for text in texts for subnet in _SUBNET.findall(text))
