"""The outcome of checking one router."""

from dataclasses import dataclass, field


@dataclass
class Finding:
    """One mistake. Findings with the same `key` are the same mistake, seen by several checks."""

    key: str
    does: str
    """What the router does."""
    evidence: list[str]
    should: str
    advice: bool = False
    """Whether it costs nothing."""
    vagueness: int = 0
    """It is 1 if it only says what a check saw, and 2 if that was from the end of a network. Other
    findings may be the cause of those, so they come first."""
    is_crash: bool = False
    breaks: list[str] = field(default_factory=list)
    """Only a stored result of an earlier release has these: other checks that it also explains."""


@dataclass
class Outcome:
    name: str
    description: str
    points: float
    hidden: bool
    part: str
    passed: bool = False
    problem: str = ""
    """Why it failed, in one line."""
    details: str = ""
    pcap: bytes = field(default=b"", repr=False)
    pcap_path: str = ""
    findings: list[Finding] = field(default_factory=list)
    seconds: float = 0.0
    steps: list[str] = field(default_factory=list, repr=False)
    wrong: tuple[bytes, dict[str, object]] = field(default=(b"", {}), repr=False)
    """The frame that had wrong fields, and what they should have been."""
    router_output: str = field(default="", repr=False)
    skipped: str = ""
    """Why it could not run on that machine, if it could not. Then it neither passed nor failed."""
    stalled: str = ""
    """If it was skipped because the machine stalled, this says so. Then there is no score."""
    crashed: bool = False

    @property
    def failed(self) -> bool:
        return not self.passed and not self.skipped

    @property
    def verdict(self) -> str:
        return "pass" if self.passed else "skip" if self.skipped else "FAIL"

    @property
    def possible_points(self) -> float:
        return 0 if self.skipped else self.points

    @property
    def score(self) -> float:
        return self.points if self.passed else 0


@dataclass
class Result:
    assignment: str
    seed: int
    outcomes: list[Outcome]
    problem: str = ""
    """Why no check could be run, if none could."""
    details: str = ""
    program: str = ""
    """What was checked, in words."""
    unchecked: int = 0
    """How many checks were left out after the first finding."""
    graded: bool = True
    """False if there was no program to check, so that its 0 was not earned."""
    notes: list[str] = field(default_factory=list)
    """What was assumed about the submission."""
    advice: list[Finding] = field(default_factory=list)
    """The mistakes that lost no check."""

    @property
    def stalled(self) -> str:
        return next((outcome.stalled for outcome in self.outcomes if outcome.stalled), "")

    @property
    def score_text(self) -> str:
        return f"{self.score:g}/{self.max_score:g}" if self.graded else "not graded"

    @property
    def score(self) -> float:
        """Checks that could not run are not lost: the others stand for all the points."""
        earned = round(sum(outcome.score for outcome in self.outcomes), 6)
        if self.possible_points in (0, self.max_score):
            return earned
        return round(earned * self.max_score / self.possible_points, 2)

    @property
    def possible_points(self) -> float:
        return round(sum(outcome.possible_points for outcome in self.outcomes), 6)

    @property
    def max_score(self) -> float:
        return round(sum(outcome.points for outcome in self.outcomes), 6)

    @property
    def passed(self) -> bool:
        return not any(outcome.failed for outcome in self.outcomes)
