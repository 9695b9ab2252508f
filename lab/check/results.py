"""This module defines the results of checking one router.

An `Outcome` is about one check. A `Result` is about one run of a whole assignment: it holds an
Outcome for each check, and computes the score. A `Finding` describes one mistake to the student.

`lab grade` stores these objects as JSON, with the names of the fields as keys. A field therefore
cannot be renamed, or the results of earlier releases could no longer be read.
"""

from dataclasses import dataclass, field

NO_SEED = -1
"""A result has this seed if nothing in its run was random."""


@dataclass
class Finding:
    """A Finding reports one mistake: what the router does, the evidence, and what it should do."""

    key: str
    """This identifies the mistake. If several checks see one mistake, their findings share it."""
    does: str
    """This sentence says what the router does wrong. A report shows it first."""
    evidence: list[str]
    """These lines support the finding, such as an example that fails and one that works."""
    should: str
    """This sentence says what a correct router does instead."""
    advice: bool = False
    """If this is true, the finding is only advice: the mistake costs no points."""
    vagueness: int = 0
    """This says how little is known about the cause. Reports list the lowest values first.

    0: the checker has identified the mistake.
    1: the finding only repeats the symptom that a check saw on one router.
    2: the finding only repeats the symptom that the hosts of a whole network saw.

    A finding with a lower value may be the cause of a finding with a higher value.
    """
    is_crash: bool = False
    breaks: list[str] = field(default_factory=list)
    """These are the names of other checks that fail because of this mistake.

    Only results that an earlier release stored have any. In a new result, the outcome of each of
    those checks has a finding with the same `key` instead.
    """


@dataclass
class Outcome:
    """An Outcome is what happened in one check. A `Result` holds the outcomes of all the checks."""

    name: str
    description: str
    points: float
    """This is what the check is worth. `score` is what the router earned."""
    hidden: bool
    part: str
    passed: bool = False
    problem: str = ""
    """This says in one line why the check failed."""
    details: str = ""
    """This is the full text of the failure, with the steps and the router's last output."""
    pcap: bytes = field(default=b"", repr=False)
    pcap_path: str = ""
    findings: list[Finding] = field(default_factory=list)
    seconds: float = 0.0
    steps: list[str] = field(default_factory=list, repr=False)
    wrong: tuple[bytes, dict[str, object]] = field(default=(b"", {}), repr=False)
    """This pair describes the frame that failed the check by having wrong fields, if one did.

    The first item is the frame as the router sent it. The second maps the name of each wrong field
    to the value that was expected. Both are empty if the check passed or failed in another way.
    """
    router_output: str = field(default="", repr=False)
    skipped: str = ""
    """If the check could not run on this machine, this says why. It neither passed nor failed."""
    stalled: str = ""
    """If the machine stalled during the check, this is the message. The run then has no score."""
    crashed: bool = False

    @property
    def failed(self) -> bool:
        return not self.passed and not self.skipped

    @property
    def verdict(self) -> str:
        if self.passed:
            return "pass"
        return "skip" if self.skipped else "FAIL"

    @property
    def possible_points(self) -> float:
        return 0 if self.skipped else self.points

    @property
    def score(self) -> float:
        return self.points if self.passed else 0


@dataclass
class Result:
    """A Result is one run of an assignment on one router: an `Outcome` for each check."""

    assignment: str
    seed: int
    outcomes: list[Outcome]
    problem: str = ""
    """If no check could run at all, this says why in one line."""
    details: str = ""
    """This is the full text of that problem."""
    program: str = ""
    """This describes the program that was checked."""
    unchecked: int = 0
    """This counts the checks that did not run because the run stopped at the first finding."""
    graded: bool = True
    """This is false if there was no program to check. The score of 0 is then not a real grade."""
    notes: list[str] = field(default_factory=list)
    """These say what the checker assumed about the submission."""
    advice: list[Finding] = field(default_factory=list)
    """These are the mistakes that made no check fail."""

    @property
    def stalled(self) -> str:
        """This is the message of the first check in which the machine stalled, or else empty."""
        return next((outcome.stalled for outcome in self.outcomes if outcome.stalled), "")

    @property
    def score_text(self) -> str:
        return f"{self.score:g}/{self.max_score:g}" if self.graded else "not graded"

    @property
    def score(self) -> float:
        """This is the sum of the points earned, scaled up if some checks could not run.

        A skipped check is not lost, because the checks that ran count for the whole maximum.
        """
        earned = round(sum(outcome.score for outcome in self.outcomes), 6)
        if self.possible_points in (0, self.max_score):
            return earned
        return round(earned * self.max_score / self.possible_points, 2)

    @property
    def possible_points(self) -> float:
        """This is the sum of the points of the checks that were not skipped."""
        return round(sum(outcome.possible_points for outcome in self.outcomes), 6)

    @property
    def max_score(self) -> float:
        return round(sum(outcome.points for outcome in self.outcomes), 6)

    @property
    def passed(self) -> bool:
        return not any(outcome.failed for outcome in self.outcomes)
