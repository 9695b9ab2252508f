"""The files that the browser gets. `main.js` says how the scripts fit together."""

import html
from importlib import resources
from string import Template

_FILES = resources.files(__name__)
_TYPES = {"js": "text/javascript", "css": "text/css"}


def static_files() -> dict[str, tuple[str, str]]:
    """Return the content type and the text of each script and style sheet, by its URL path."""
    return {
        f"/{file.name}": (content_type, file.read_text("utf-8"))
        for file in _FILES.iterdir()
        if (content_type := _TYPES.get(file.name.rpartition(".")[2]))
    }


def render_live(picture: str) -> str:
    """Return the live page, with this SVG as its first picture."""
    return _template("page.html").substitute(picture=picture)


def render_error(cause: str) -> str:
    """Return a page that says why the live page is not shown."""
    return _template("refusal.html").substitute(cause=html.escape(cause))


def _template(name: str) -> Template:
    return Template((_FILES / name).read_text("utf-8"))
