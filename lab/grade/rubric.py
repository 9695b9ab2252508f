"""This module defines what the tables of a class need to know about its assignment."""

from dataclasses import dataclass, replace

from lab.check.reports import text
from lab.check.results import Outcome, Result
from lab.common.text import escape_controls


@dataclass(frozen=True)
class Rubric:
    """A Rubric lists the checks of an assignment, or an exercise's goals, with their points."""

    name: str
    checks: list[Outcome]
    """None of these has run."""

    @property
    def max_score(self) -> float:
        return round(sum(check.points for check in self.checks), 6)

    def ungraded_result(self, seed: int, problem: str, output: str = "") -> Result:
        """Return the result of a submission on which no check could run."""
        problem = escape_controls(problem)
        details = "\n".join([f"Problem: {problem}", *text.tail(output, 30)])
        outcomes = [replace(check, problem=problem) for check in self.checks]
        return Result(self.name, seed, outcomes, problem, details, graded=False)

    def rescale(self, result: Result) -> Result:
        """Return the result with the points, the parts and the order that this rubric has."""
        before = {outcome.name: outcome for outcome in result.outcomes}
        outcomes = [
            replace(before[check.name], points=check.points, part=check.part, hidden=check.hidden)
            for check in self.checks
        ]
        return replace(result, assignment=self.name, outcomes=outcomes)
