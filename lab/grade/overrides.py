"""This module reads overrides.yaml, which has the grades that a teacher sets by hand."""

from pathlib import Path

from lab.check.reports import files
from lab.common import yaml_reader
from lab.common.errors import suggest
from lab.common.yaml_reader import YamlValue
from lab.grade.grades import Grade, Override
from lab.grade.lms.submission import Submission, find_by_name

_TEMPLATE = """\
# Grades that you set by hand. `lab grade` reads this file on every run, and never changes it.
# Name a submission as grades.csv does, or by its student's name or id. Each needs a reason.
overrides:
#  ana: {score: 80, reason: The Makefile was missing}
#  bo: {add: -10, reason: One day late}
"""


def read_overrides(path: Path, found: list[Submission]) -> tuple[dict[str, Override], list[str]]:
    """Return the overrides by submission name, and a note for each override that matches nobody.

    If the file is missing, an example is written.
    """
    if not path.exists():
        files.write_atomically(path, _TEMPLATE.encode())
    top = yaml_reader.read(path, ["overrides"], may_be_empty=True)
    overrides: dict[str, Override] = {}
    notes = []
    for name, value in top["overrides"].pairs() if "overrides" in top else []:
        override, word = _override(name, value), name.text()
        matches = find_by_name(word, found)
        if len(matches) > 1:
            names = " and ".join(submission.name for submission in matches[:5])
            raise name.location.error(f"{word!r} matches {names}")
        if not matches:
            known = suggest(word, (submission.name for submission in found))
            notes.append(str(name.location.error(f"there is no submission {word!r}; {known}")))
        elif matches[0].name in overrides:
            raise name.location.error(f"{matches[0].name} has two overrides")
        else:
            overrides[matches[0].name] = override
    return overrides, notes


def find_warnings(grades: list[Grade], maximum: float) -> list[str]:
    """Return a note for each override that may not do what the teacher meant."""
    notes = []
    for grade in (grade for grade in grades if grade.override):
        name = grade.submission.name
        if grade.score is None:
            notes.append(
                f"the override of {name} is not used: it has no score to add to, so give `score`"
            )
        elif grade.score > maximum:
            notes.append(
                f"the override gives {name} {grade.score:g} points, and the maximum is "
                f"{maximum:g}. Overrides count in the assignment's points, not in the gradebook's"
            )
    return notes


def _override(name: YamlValue, value: YamlValue) -> Override:
    keys = value.mapping(["score", "add", "reason"])
    if "reason" not in keys or keys["reason"].is_empty or not keys.keys() & {"score", "add"}:
        raise name.location.error("an override needs `score` or `add`, and a `reason`")
    return Override(
        keys["score"].number(0, 1e6) if "score" in keys else None,
        keys["add"].number(-1e6, 1e6) if "add" in keys else 0,
        keys["reason"].text(),
    )
