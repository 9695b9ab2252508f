"""This module writes class.html, which shows how the class did and who needs attention."""

import secrets
from collections import Counter
from statistics import median
from urllib.parse import quote

from lab.check.reports import findings, page
from lab.grade import tables
from lab.grade.grades import Grade
from lab.grade.result_store import file_name
from lab.grade.rubric import Rubric
from lab.grade.similarity import SimilarPair

_BINS = 10
"""The histogram of the scores has this many bars."""
_MAX_FINDINGS_SHOWN = 12


def report(
    rubric: Rubric,
    grades: list[Grade],
    notes: list[str],
    similar_pairs: list[SimilarPair] | None,
) -> str:
    """Return the page. It is for the teacher, so it shows hidden checks too."""
    scores = [grade.score for grade in grades if grade.score is not None]
    bins = Counter(min(int(_BINS * score / (rubric.max_score or 1)), _BINS - 1) for score in scores)
    passed: Counter[str] = Counter()
    ran: Counter[str] = Counter()
    # Findings are grouped by their text, since one key can mean another mistake in each router.
    grades_by_mistake: dict[str, list[Grade]] = {}
    for grade in grades:
        if not grade.result or not grade.result.graded:
            continue
        passed.update(outcome.name for outcome in grade.result.outcomes if outcome.passed)
        ran.update(outcome.name for outcome in grade.result.outcomes if not outcome.skipped)
        mistakes, _advice = findings.rank_findings(grade.result, reveal=True)
        for text in dict.fromkeys(mistake.finding.does for mistake in mistakes):  # No repeats.
            grades_by_mistake.setdefault(text, []).append(grade)
    commonest = sorted(grades_by_mistake.items(), key=lambda item: -len(item[1]))
    return page.render(
        __package__,
        "class.html",
        rubric=rubric,
        grades=grades,
        notes=notes,
        similar_pairs=similar_pairs,
        nonce=secrets.token_urlsafe(12),
        graded=len(scores),
        median=median(scores) if scores else None,
        bins=[(100 * n // _BINS, 100 * (n + 1) // _BINS, bins[n]) for n in range(_BINS)],
        tallest=max(bins.values(), default=1),
        rates=[(check, passed[check.name], ran[check.name]) for check in rubric.checks],
        commonest=commonest[:_MAX_FINDINGS_SHOWN],
        link=lambda grade: f"reports/{quote(file_name(grade.submission.name))}/report.html",
        assumed=tables.notes_of,
    )
