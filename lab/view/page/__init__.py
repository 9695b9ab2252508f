"""This package holds the files that the browser loads. Start reading at `main.js`."""

import html
from importlib import resources
from string import Template

_FILES = resources.files(__name__)
_CONTENT_TYPES = {"js": "text/javascript", "css": "text/css"}


def static_files() -> dict[str, tuple[str, str]]:
    """Return the content type and the text of each script and style sheet, by its URL path."""
    files = {}
    for file in _FILES.iterdir():
        _, _, extension = file.name.rpartition(".")
        if extension in _CONTENT_TYPES:
            files[f"/{file.name}"] = (_CONTENT_TYPES[extension], file.read_text("utf-8"))
    return files


def render_live(picture: str) -> str:
    """Return the live page, with this SVG as its first picture."""
    return _template("page.html").substitute(picture=picture)


def render_error(cause: str) -> str:
    """Return a page that says why the live page is not shown."""
    return _template("refusal.html").substitute(cause=html.escape(cause))


def _template(name: str) -> Template:
    return Template((_FILES / name).read_text("utf-8"))
