"""This module writes a result as one HTML page that needs no other file.

The page shows one failed check for each finding. It draws the check's steps as a sequence diagram,
and marks the wrong bytes of the frame. `page.html` is the template.
"""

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
_MAX_LABEL_LENGTH = 130
# These are the measurements of a diagram, in pixels.
_WIDTH = 900
_MARGIN = 50
_TOP = 44
_ROW_HEIGHT = 34
_FIRST_LINK_X = _WIDTH * 0.68


@dataclass(frozen=True)
class _Arrow:
    """An _Arrow is one step in a diagram. It goes from the x position `start` to `end`."""

    y: int
    start: float
    end: float
    """For a step that has no frame, this equals `start`, and only the label is drawn."""
    label: str
    wrong: bool


@dataclass(frozen=True)
class _Diagram:
    lanes: dict[str, float]
    """This maps the name of each vertical line to its x position."""
    arrows: list[_Arrow]
    height: int
    skipped: int
    """This is the number of earlier steps that are not drawn."""
    width: int = _WIDTH


@functools.cache
def _template(package: str, name: str) -> "jinja2.Template":
    import jinja2  # it is imported here because only HTML reports need it
    from markupsafe import Markup

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        # `isinstance` would also match Markup, which is a subclass of str and must stay as it is.
        finalize=lambda value: escape_controls(value) if type(value) in (str, FrameLine) else value,
    )
    style = Markup(resources.files(__package__).joinpath("page.css").read_text("utf-8"))
    source = resources.files(package).joinpath(name).read_text("utf-8")
    return environment.from_string(source, {"common_style": style})


def render(package: str, template: str, /, **values: object) -> str:
    """Fill in a template from a package's files. Every value is escaped, so none can add HTML."""
    return _template(package, template).render(**values)


def report(result: Result, reveal: bool, owner: str = "", remark: str = "") -> str:
    """Return the page. `owner` is the student's name, and `remark` is shown below the title."""
    mistakes, advice = findings.rank_findings(result, reveal)
    first_finding: dict[str, int] = {}
    for number, mistake in enumerate(mistakes, 1):
        for outcome in mistake.checks:
            first_finding.setdefault(outcome.name, number)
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
        first_finding=first_finding,
        shown={mistake.checks[0].name for mistake in mistakes},
        score_lines=findings.score_lines(result),
        diagram=_diagram,
        frame=_wrong_frame,
    )


def _diagram(outcome: Outcome) -> _Diagram:
    """Lay out a check's last steps. The router is on the left, and its links are on the right."""
    steps = outcome.steps[-_STEPS_DRAWN:]
    interfaces = sorted({step.interface for step in steps if isinstance(step, FrameLine)})
    router_x = float(_MARGIN)
    gap = (_WIDTH - _MARGIN - _FIRST_LINK_X) / max(1, len(interfaces) - 1)
    lanes = {"program": router_x}
    for index, interface in enumerate(interfaces):
        lanes[f"on {interface}"] = _FIRST_LINK_X + index * gap

    arrows: list[_Arrow] = []

    def add_row(start: float, end: float, label: str, wrong: bool) -> None:
        y = _TOP + _ROW_HEIGHT * (len(arrows) + 1)
        arrows.append(_Arrow(y, start, end, label[:_MAX_LABEL_LENGTH], wrong))

    wrong_frame, _wrong_fields = outcome.wrong
    for step in steps:
        if not isinstance(step, FrameLine):
            add_row(_MARGIN, _MARGIN, step.strip(), wrong=False)
            continue
        link_x = lanes[f"on {step.interface}"]
        if step.to_router:
            add_row(link_x, router_x, step.label, wrong=False)
        else:
            add_row(router_x, link_x, step.label, wrong=step.data == wrong_frame)
    add_row(_MARGIN, _MARGIN, outcome.problem, wrong=True)
    height = arrows[-1].y + _ROW_HEIGHT // 2
    return _Diagram(lanes, arrows, height, skipped=len(outcome.steps) - len(steps))


def _wrong_frame(outcome: Outcome) -> list[FieldBytes]:
    """Return the fields of the frame that failed the check, if a frame with wrong fields did."""
    data, wrong = outcome.wrong
    return split_into_fields(Frame("", data), wrong) if data else []
