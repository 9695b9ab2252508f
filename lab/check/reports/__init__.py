"""A result in each of its forms. A router's words stay text in all of them."""

from lab.check.reports import gradescope, junit, page, text

FORMATS = {
    "text": text.report,
    "json": gradescope.report,
    "junit": junit.report,
    "html": page.report,
}
