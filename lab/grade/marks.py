"""What a submission is given in the end: its result, and the teacher's word on it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lab import document
from lab.check.results import Result
from lab.document import Value
from lab.errors import suggest
from lab.grade.sites import Submission
from lab.text import count

_TEMPLATE = """\
# Your own word on a grade. `lab grade` reads this file on every run, and never changes it.
# Name a submission as grades.csv does, or by its student's name or id. Each needs a reason.
overrides:
#  ana: {score: 80, reason: The Makefile was missing}
#  bo: {add: -10, reason: One day late}
"""


class Override(NamedTuple):
    score: float | None
    """In place of the checker's."""
    add: float
    reason: str


@dataclass
class Mark:
    submission: Submission
    result: Result | None
    """None if the machine gave no verdict."""
    no_verdict: str = ""
    override: Override | None = None

    @property
    def score(self) -> float | None:
        """None if it could not be graded, which is not the same as 0."""
        earned = self.result.score if self.result and self.result.graded else None
        if self.override and self.override.score is not None:
            earned = self.override.score
        return (
            None if earned is None else max(0, earned + (self.override.add if self.override else 0))
        )

    @property
    def status(self) -> str:
        if self.score is None:
            return "not graded" if self.result else "no verdict"
        return "overridden" if self.override else "graded"

    @property
    def reason(self) -> str:
        """Why points were lost, in one line. It may name a hidden check."""
        result = self.result
        if self.override and self.score is not None:
            return f"overridden: {self.override.reason}"
        if result is None:
            return self.no_verdict
        failed = [outcome for outcome in result.outcomes if outcome.failed]
        if result.problem or not failed:
            return result.problem
        more = f" (and {count(len(failed) - 1, 'more check')} failed)" if failed[1:] else ""
        return f"{failed[0].name}: {failed[0].problem}{more}"

    @property
    def needs_attention(self) -> bool:
        """No check could run, and nobody has looked at it yet."""
        is_decided = self.override and self.override.score is not None
        return not is_decided and (self.result is None or bool(self.result.problem))


def read_overrides(path: Path, found: list[Submission]) -> tuple[dict[str, Override], list[str]]:
    """By the submission's name; and a note on each that fits nobody. A missing file is begun."""
    if not path.exists():
        path.write_text(_TEMPLATE)
    top, overrides, notes = document.read(path, ["overrides"]), {}, []
    for name, value in top["overrides"].pairs() if "overrides" in top else []:
        override, word = _override(name, value), name.text()
        fitting = [s for s in found if s.name == word] or [
            s for s in found if word in (s.who, *(one for ids in s.ids for one in ids))
        ]
        if len(fitting) > 1:
            raise name.place.error(f"{word!r} fits {' and '.join(s.name for s in fitting[:5])}")
        if not fitting:
            known = suggest(word, (submission.name for submission in found))
            notes.append(str(name.place.error(f"there is no submission {word!r}; {known}")))
        elif fitting[0].name in overrides:
            raise name.place.error(f"{fitting[0].name} has two overrides")
        else:
            overrides[fitting[0].name] = override
    return overrides, notes


def _override(name: Value, value: Value) -> Override:
    keys = value.keys(["score", "add", "reason"])
    if "reason" not in keys or keys["reason"].is_empty or not keys.keys() & {"score", "add"}:
        raise name.place.error("an override needs `score` or `add`, and a `reason`")
    return Override(
        keys["score"].number(0, 1e6) if "score" in keys else None,
        keys["add"].number(-1e6, 1e6) if "add" in keys else 0,
        keys["reason"].text(),
    )
