"""This package writes a result as text, Gradescope's JSON, JUnit XML or HTML.

Every format treats the router's output as plain text, so that a router cannot put markup or control
characters into a report. Every format also takes a flag `reveal`. Unless it is true, a report does
not show the details of hidden checks.
"""

from collections.abc import Callable

from lab.check.reports import gradescope, junit, page, text
from lab.check.results import Result

FORMATS: dict[str, Callable[[Result, bool], str]] = {
    "text": text.report,
    "json": gradescope.report,
    "junit": junit.report,
    "html": page.report,
}
FORMAT_OF_SUFFIX = {".html": "html", ".htm": "html", ".json": "json", ".xml": "junit"}
