"""What a submission is given in the end: its result, and any grade that the teacher has set."""

from dataclasses import dataclass
from typing import NamedTuple

from lab.check.reports import findings
from lab.check.results import Result
from lab.common.text import format_count
from lab.grade.lms.submission import Submission

_LOW_SCORE_FRACTION = 0.25
"""With no more than this share of the points, the cause is often one slip that a person can see."""


class Override(NamedTuple):
    score: float | None
    """In place of the checker's."""
    add: float
    reason: str


@dataclass
class Grade:
    submission: Submission
    result: Result | None
    """None if the machine gave no verdict."""
    no_verdict_reason: str = ""
    override: Override | None = None
    is_from_earlier_run: bool = False
    """Whether `--only` has passed it by."""
    files_fingerprint: str = ""
    """The fingerprint of the submission's files, if they could be read."""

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
            return self.no_verdict_reason
        failed = [outcome for outcome in result.outcomes if outcome.failed]
        if result.problem or not failed:
            return result.problem
        mistakes, _ = findings.rank_findings(result, reveal=True)
        if not mistakes:
            return f"{failed[0].name}: {failed[0].problem}"
        more = f" (and {format_count(len(mistakes) - 1, 'more finding')})" if mistakes[1:] else ""
        return f"{mistakes[0].finding.does}{more}"

    @property
    def review_reason(self) -> str:
        """Why a person should look at it, unless the teacher has set its score already."""
        if self.override and self.override.score is not None:
            return ""
        if self.result is None or self.score is None:
            return self.status
        if self.result.problem:
            return "no check ran"
        is_low = (
            self.result.score <= _LOW_SCORE_FRACTION * self.result.max_score
            and not self.result.passed
        )
        return f"only {self.result.score_text}" if is_low else ""

    @property
    def ids(self) -> str:
        return ", ".join(ids[0] for ids in self.submission.ids if ids and ids[0])

    @property
    def title(self) -> str:
        """The student's name with an id, since two students may have the same name."""
        who = self.submission.who
        return f"{who} ({self.ids})" if who and self.ids else self.submission.name
