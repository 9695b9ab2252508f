"""This module writes a result in the format of Gradescope's results.json."""

import json
from dataclasses import replace

from lab.check.reports import findings
from lab.check.reports.text import failure_text, skip_message
from lab.check.results import Outcome, Result
from lab.common.text import format_count


def report(result: Result, reveal: bool) -> str:
    """Return the result as JSON.

    Students can read the top-level `output` at once, so it leaves out the points of hidden checks.
    The top-level `score` has them, because Gradescope hides it until every test is visible.
    """
    hidden = [outcome for outcome in result.outcomes if outcome.hidden and not reveal]
    visible = replace(result, outcomes=[o for o in result.outcomes if o not in hidden])
    output = findings.summary(visible, reveal)
    if hidden:
        output += f"This score leaves out {format_count(len(hidden), 'hidden check')}.\n"
    results = {
        "score": result.score,
        "output": output,
        "output_format": "text",
        "tests": [_test_entry(outcome, result, outcome in hidden) for outcome in result.outcomes],
    }
    return json.dumps(results, indent=2) + "\n"


def _test_entry(outcome: Outcome, result: Result, is_hidden: bool) -> dict[str, object]:
    if is_hidden:
        output = "This check is hidden, so you see only whether it passed."
    elif outcome.skipped:
        output = skip_message(outcome)
    else:
        output = failure_text(outcome) or result.details
    return {
        "name": outcome.name,
        "score": outcome.score,
        "max_score": outcome.possible_points,
        "status": "failed" if outcome.failed else "passed",
        "output": output,
        "output_format": "text",
        "visibility": "after_published" if is_hidden else "visible",
    }
