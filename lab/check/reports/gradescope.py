"""Results as Gradescope's results.json."""

import json

from lab.check.reports import findings
from lab.check.reports.text import cannot_run, failure_text
from lab.check.results import Result


def report(result: Result, reveal: bool) -> str:
    tests = [
        {
            "name": outcome.name,
            "score": outcome.score,
            "max_score": outcome.points_at_stake,
            "status": "failed" if outcome.failed else "passed",
            "output": cannot_run(outcome)
            if outcome.skipped
            else failure_text(outcome) or result.details,
            "output_format": "text",
            "visibility": "after_published" if outcome.hidden and not reveal else "visible",
        }
        for outcome in result.outcomes
    ]
    results = {
        "score": result.score,
        "output": findings.summary(result, reveal),
        "output_format": "text",
        "tests": tests,
    }
    return json.dumps(results, indent=2) + "\n"
