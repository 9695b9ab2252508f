"""This module defines a submission's final grade: the checker's result, and any override."""

from dataclasses import dataclass
from typing import NamedTuple

from lab.check.reports import findings
from lab.check.results import Result
from lab.common.text import format_count
from lab.grade.lms.submission import Submission

_LOW_SCORE_FRACTION = 0.25
"""A score this low often has one small cause, so the teacher should look at the submission."""


class Override(NamedTuple):
    """An Override is a change that the teacher has made to one grade by hand."""

    score: float | None
    """This score replaces the checker's score, unless it is None."""
    add: float
    """These points are added. The number may be negative."""
    reason: str


@dataclass
class Grade:
    """A Grade is all that the tables and reports say about one submission."""

    submission: Submission
    result: Result | None
    """This is None if there is no verdict."""
    no_verdict_reason: str = ""
    override: Override | None = None
    is_from_earlier_run: bool = False
    """This is true if `--only` did not grade the submission again."""
    files_fingerprint: str = ""
    """This is a hash of the submission's files, or empty if they could not be read."""

    @property
    def score(self) -> float | None:
        """The score is None if the submission could not be graded, which is not the same as 0."""
        earned = self.result.score if self.result and self.result.graded else None
        if self.override and self.override.score is not None:
            earned = self.override.score
        if earned is None:
            return None
        added = self.override.add if self.override else 0
        return max(0, earned + added)

    @property
    def status(self) -> str:
        if self.score is None:
            return "not graded" if self.result else "no verdict"
        return "overridden" if self.override else "graded"

    @property
    def reason(self) -> str:
        """This line says why points were lost. It may name a hidden check."""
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
        first = mistakes[0].finding.does
        if len(mistakes) == 1:
            return first
        return f"{first} (and {format_count(len(mistakes) - 1, 'more finding')})"

    @property
    def review_reason(self) -> str:
        """This says why the teacher should look at the submission, if there is a need."""
        if self.override and self.override.score is not None:
            return ""
        if self.result is None or self.score is None:
            return self.status
        if self.submission.doubt:
            return "whose variant?"
        if self.result.problem:
            return "no check ran"
        is_low = (
            self.result.score <= _LOW_SCORE_FRACTION * self.result.max_score
            and not self.result.passed
        )
        return f"only {self.result.score_text}" if is_low else ""

    @property
    def ids(self) -> str:
        """This text has one id for each student of the submission."""
        return ", ".join(ids[0] for ids in self.submission.ids if ids and ids[0])

    @property
    def title(self) -> str:
        """The title is the student's name with an id, since two students may have the same name."""
        who = self.submission.who
        return f"{who} ({self.ids})" if who and self.ids else self.submission.name
