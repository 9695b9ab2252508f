"""Results as one HTML page that needs no other file: each failure drawn, its wrong bytes marked."""

import functools
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING
from urllib.parse import quote

from lab.check.harness.step_log import FrameLine
from lab.check.kinds.ipv4.frame import Frame
from lab.check.reports import findings
from lab.check.reports.byte_map import FieldBytes, split_into_fields
from lab.check.results import Outcome, Result
from lab.common.text import escape_controls

if TYPE_CHECKING:
    import jinja2

_STEPS_DRAWN = 14
_ROW, _TOP, _MARGIN, _WIDTH = 34, 44, 50, 900


@dataclass(frozen=True)
class _Arrow:
    y: int
    start: float
    end: float
    """The same as `start` for a step that has no frame."""
    label: str
    wrong: bool


@dataclass(frozen=True)
class _Diagram:
    lanes: dict[str, float]
    arrows: list[_Arrow]
    height: int
    skipped: int
    width: int = _WIDTH


@functools.cache
def _template(package: str, name: str) -> "jinja2.Template":
    import jinja2  # only pages need it
    from markupsafe import Markup

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: escape_controls(value) if type(value) in (str, FrameLine) else value,
    )
    style = Markup(resources.files(__package__).joinpath("page.css").read_text("utf-8"))
    source = resources.files(package).joinpath(name).read_text("utf-8")
    return environment.from_string(source, {"common_style": style})


def render(package: str, template: str, /, **values: object) -> str:
    """A template among a package's files. Every value stays text."""
    return _template(package, template).render(**values)


def report(result: Result, reveal: bool, owner: str = "", remark: str = "") -> str:
    mistakes, advice = findings.rank_findings(result, reveal)
    roots = {o.name: n for n, m in reversed(list(enumerate(mistakes, 1))) for o in m.checks}
    return render(
        __package__,
        "page.html",
        result=result,
        reveal=reveal,
        owner=owner,
        remark=remark,
        link=quote,
        mistakes=mistakes,
        advice=advice,
        roots=roots,
        shown={mistake.checks[0].name for mistake in mistakes},
        score_lines=findings.score_lines(result),
        diagram=_diagram,
        frame=_wrong_frame,
    )


def _diagram(outcome: Outcome) -> _Diagram:
    """The router's lane is on the left, and each link that was used has one to its right."""
    steps = outcome.steps[-_STEPS_DRAWN:]
    links = sorted({step.interface for step in steps if isinstance(step, FrameLine)})
    first = _WIDTH * 0.68
    gap = (_WIDTH - _MARGIN - first) / max(1, len(links) - 1)
    lanes = {"router": float(_MARGIN)} | {
        f"on {name}": first + n * gap for n, name in enumerate(links)
    }
    arrows = []
    for row, step in enumerate(steps):
        y = _TOP + _ROW * (row + 1)
        if isinstance(step, FrameLine):
            ends = (lanes[f"on {step.interface}"], float(_MARGIN))
            start, end = ends if step.to_router else ends[::-1]
            wrong = not step.to_router and step.data == outcome.wrong[0]
            arrows.append(_Arrow(y, start, end, step.partition(": ")[2][:130], wrong))
        else:
            arrows.append(_Arrow(y, _MARGIN, _MARGIN, step.strip()[:130], False))
    arrows.append(
        _Arrow(_TOP + _ROW * (len(steps) + 1), _MARGIN, _MARGIN, outcome.problem[:130], True)
    )
    return _Diagram(lanes, arrows, arrows[-1].y + _ROW // 2, len(outcome.steps) - len(steps))


def _wrong_frame(outcome: Outcome) -> list[FieldBytes]:
    data, wrong = outcome.wrong
    return split_into_fields(Frame("", data), wrong) if data else []
