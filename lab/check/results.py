"""The outcome of checking one router."""

from dataclasses import dataclass, field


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

    @property
    def score(self) -> float:
        return round(sum(outcome.score for outcome in self.outcomes), 6)

    @property
    def max_score(self) -> float:
        return round(sum(outcome.points for outcome in self.outcomes), 6)

    @property
    def passed(self) -> bool:
        return all(outcome.passed for outcome in self.outcomes)
