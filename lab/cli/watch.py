"""This module implements `lab check --watch`, which builds and checks again after each save.

It polls the modification times of the files. It cannot wait for events from the kernel, because a
folder that is shared with a virtual machine sends none.
"""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NoReturn

import click

from lab.common import processes
from lab.common.errors import LabError

_POLL_SECONDS = 0.1
_STDERR_FD = 2
_SOURCE_SUFFIXES = (".c", ".h", ".cc", ".cpp", ".hpp", ".java", ".py", ".rs", ".go", "Makefile")
_NOT_WATCHED = ("__pycache__", "node_modules", "target")


class FileChanged(Exception):
    """This exception means that a file has changed, so the current run is out of date."""


def check_on_each_save(
    build: str, run_checks: Callable[[Callable[[], None]], object], ignored: list[Path]
) -> NoReturn:
    """Build and check now, and again whenever a file changes, until the user presses Ctrl-C.

    `run_checks` gets a function to call between checks. That function raises `FileChanged` if a
    file has changed.
    """
    ignored_paths = {path.resolve() for path in ignored}
    while True:
        before_build = _modification_times(ignored_paths)
        is_built = not build or _run_build(build)
        after_build = _modification_times(ignored_paths)
        if any(
            path.endswith(_SOURCE_SUFFIXES) and after_build.get(path) != modified
            for path, modified in before_build.items()
        ):
            continue  # A source file was saved during the build.

        require_unchanged = partial(_require_unchanged, after_build, ignored_paths)
        try:
            try:
                if is_built:
                    run_checks(require_unchanged)
            except LabError as error:
                click.echo(f"Error: {error}", err=True)
            click.echo("Waiting for you to save a file. Press Ctrl-C to stop.", err=True)
            while True:
                require_unchanged()
                time.sleep(_POLL_SECONDS)
        except FileChanged:
            click.echo("\nA file was saved.", err=True)


def _run_build(command: str) -> bool:
    """Run the build command with its output on standard error. Return whether it succeeded."""
    result = subprocess.run(["sh", "-c", command], stdout=_STDERR_FD, env=processes.environment())
    if result.returncode != 0:
        click.echo("The build failed, so nothing was checked.", err=True)
    return result.returncode == 0


def _require_unchanged(times: dict[str, int], ignored: set[Path]) -> None:
    if _modification_times(ignored) != times:
        raise FileChanged


def _modification_times(ignored: set[Path]) -> dict[str, int]:
    """Return when each watched file in or below the current folder was last changed."""
    times = {}
    for folder, subfolders, names in os.walk(Path.cwd()):
        # os.walk enters only the subfolders that stay in this list.
        subfolders[:] = [name for name in subfolders if _is_watched(folder, name, ignored)]
        for name in names:
            path = os.path.join(folder, name)
            if _is_watched(folder, name, ignored) and os.path.isfile(path):
                with contextlib.suppress(FileNotFoundError):  # An editor is replacing the file.
                    times[path] = os.stat(path).st_mtime_ns
    return times


def _is_watched(folder: str, name: str, ignored: set[Path]) -> bool:
    is_hidden_or_backup = name.startswith((".", "#")) or name.endswith("~")
    return not (is_hidden_or_backup or name in _NOT_WATCHED or Path(folder, name) in ignored)
