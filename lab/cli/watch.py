"""`lab check --watch`: build and check again each time that a file is saved."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import click

from lab.common import processes
from lab.common.errors import LabError

_POLL_SECONDS = 0.1
_SOURCE_SUFFIXES = (".c", ".h", ".cc", ".cpp", ".hpp", ".java", ".py", ".rs", ".go", "Makefile")
_NOT_WATCHED = ("__pycache__", "node_modules", "target")


class FileChanged(Exception):
    """A file has changed, so the run that is going on is out of date."""


def watch(build: str, check: Callable[[Callable[[], None]], object], ignored: list[Path]) -> None:
    """Run until Ctrl-C. `check` gets a function that raises `Saved` if a file has changed.

    This looks at the files again and again, because a folder that is shared with a virtual machine
    sends no events.
    """
    skipped = {path.resolve() for path in ignored}
    while True:
        before = _files(skipped)
        is_built = not build or _build(build)
        known = _files(skipped)
        if any(
            name.endswith(_SOURCE_SUFFIXES) and known.get(name) != was
            for name, was in before.items()
        ):
            continue  # it was saved during the build

        def require_unchanged(known: dict[str, int] = known) -> None:
            if _files(skipped) != known:
                raise FileChanged

        try:
            try:
                if is_built:
                    check(require_unchanged)
            except LabError as error:
                click.echo(f"Error: {error}", err=True)
            click.echo("Waiting for a file to be saved. Ctrl-C ends this.", err=True)
            while True:
                require_unchanged()
                time.sleep(_POLL_SECONDS)
        except FileChanged:
            click.echo("\nA file was saved.", err=True)


def _build(command: str) -> bool:
    done = subprocess.run(["sh", "-c", command], stdout=2, env=processes.environment())
    if done.returncode:
        click.echo("The build failed, so nothing was checked.", err=True)
    return not done.returncode


def _files(skipped: set[Path]) -> dict[str, int]:
    """Return when each file in the current folder last changed. Editors' own files are left out."""
    found = {}
    for folder, folders, names in os.walk(Path.cwd()):
        for group in (folders, names):
            group[:] = [
                name
                for name in group
                if not (name.startswith((".", "#")) or name.endswith("~") or name in _NOT_WATCHED)
                and Path(folder, name) not in skipped
            ]
        for path in (os.path.join(folder, name) for name in names):
            if os.path.isfile(path):
                with contextlib.suppress(FileNotFoundError):  # an editor is replacing it
                    found[path] = os.stat(path).st_mtime_ns
    return found
