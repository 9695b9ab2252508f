"""A result in each of its forms. A router's words stay text in all of them."""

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
