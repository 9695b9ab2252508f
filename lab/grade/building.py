"""This module chooses how to build a submission, and finds the program that was built.

It never guesses between two equally likely candidates. It rejects the submission instead.
"""

import os
import re
import shlex
import stat
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from lab.grade.archives import SubmissionRejected
from lab.grade.submission_files import MAKEFILES, VERY_OLD, PathParts
from lab.net.channel.calls import ExitKind, ExitReason

# These find the line of a build's output that says why the build failed.
_ERROR = re.compile(
    r"\berror(\[\w+\])?:|multiple definition|undefined reference|\*\*\*|cannot find|not found"
)
# A line such as `12 | int x;` is source code that the compiler quotes.
_WARNING = re.compile(r"\b(warning|note):|^\d* *\|")
_MAKE_ERROR_LINE = re.compile(r"\*\*\* \[.*\] Error \d+$")
_BUILD_HINTS = {
    "multiple definition": "GCC before version 10 allowed a variable to be defined in a header; "
    "try --build 'make CC=\"gcc -fcommon\"'",
    "[-Werror": "its Makefile makes warnings errors, and this compiler has newer warnings; "
    "try --build 'sed -i s/-Werror//g Makefile && make'",
    "error: implicit declaration": "GCC before version 14 allowed a call with no declaration; "
    "try --build 'make CC=\"gcc -fpermissive\"'",
    "missing separator": "the commands in a Makefile must begin with a tab",
    ".h: No such file": "a header is missing: from the submission, or from this machine",
    "cannot find -l": "this machine lacks the library; install its -dev package",
}


class Build(NamedTuple):
    """A Build says how to build one submission, and in which folder."""

    command: str
    """This is a shell command. It is empty if there is nothing to build."""
    name: str
    """This is what messages call the command."""
    folder: str = "."

    def missing_program_error(self, program: str) -> SubmissionRejected:
        when = "after the build" if self.command else "and nothing to build it with"
        return SubmissionRejected(f"there is no {program} {when}")


def choose_build(names: list[PathParts], program: str = "router") -> Build:
    """Return a build that runs `make` with the Makefile that is nearest the top folder.

    `names` has the paths of the submission's files. `program` is the program's usual name.
    """
    folders = _nearest(parts[:-1] for parts in names if parts[-1] in MAKEFILES)
    # If the top folder has a script with that name, a Makefile below it is for something else.
    if not folders or (folders != ["."] and (program,) in names):
        return Build("", "")
    if len(folders) > 1:
        raise SubmissionRejected(f"it has more than one Makefile, in {' and '.join(folders[:5])}")
    command = "make" if folders == ["."] else f"make -C {shlex.quote(f'./{folders[0]}')}"
    return Build(command, command, folders[0])


def find_program(
    root: Path, before: list[PathParts], build: Build, name: str = "router"
) -> tuple[tuple[str, ...], str]:
    """Return the command that starts the program, and a note if its name is not `name`.

    `before` lists the files that the submission had before it was built.
    """
    for candidates in _candidates(root, before, name):
        found = _nearest(candidates)
        if len(found) > 1:
            raise SubmissionRejected(f"it has more than one program: {' and '.join(found[:5])}")
        if found:
            program = found[0]
            note = "" if program == name else f"its program is taken to be {program}"
            return _command_for(program, build), note
    raise build.missing_program_error(f"./{name}")


def _candidates(root: Path, before: list[PathParts], name: str) -> Iterator[list[PathParts]]:
    """Yield groups of files that could be the program, the most likely group first."""
    files = {}
    for path in root.rglob("*"):
        info = path.lstat()
        if stat.S_ISREG(info.st_mode) or path.name == name:
            files[path.relative_to(root).parts] = info
    executables = [
        parts
        for parts, info in files.items()
        if info.st_mode & stat.S_IXUSR and not stat.S_ISDIR(info.st_mode)
    ]
    # A binary that still has the time from unpacking was submitted, and not built here.
    recent = [parts for parts in executables if files[parts].st_mtime > VERY_OLD]
    built = [parts for parts in recent if _is_new(root, parts, before)]

    yield [parts for parts in built if parts[-1] == name]
    if not any(parts[-1] == name for parts in recent):
        yield built
    yield [parts for parts in executables if parts[-1] == name]
    yield [parts for parts in files if parts[-1] == f"{name}.py"]


def _command_for(program: str, build: Build) -> tuple[str, ...]:
    """Return the command that starts a program.

    It runs in the folder of its build. If there was no build, it runs in the folder that holds it.
    """
    folder = build.folder if build.command else (os.path.dirname(program) or ".")
    command = [f"./{os.path.relpath(program, folder)}"]
    if program.endswith(".py"):
        command.insert(0, "python3")
    if folder != ".":
        command = ["env", "-C", f"./{folder}", *command]
    return tuple(command)


def explain_failure(exit_reason: ExitReason, output: str) -> str:
    """Return why a build failed, and any known remedy, as the end of a sentence."""
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    if not lines:
        return ""
    if exit_reason.kind is not ExitKind.EXITED:
        return f"; its last output was: {lines[-1][:300]}"
    # Make's own error line only gives a command's exit status. The cause is on an earlier line.
    lines = list(takewhile(lambda line: not _MAKE_ERROR_LINE.search(line), lines)) or lines
    errors = (line for line in lines if _ERROR.search(line) and not _WARNING.search(line))
    error = next(errors, lines[-1])
    remedies = [remedy for sign, remedy in _BUILD_HINTS.items() if sign in error]
    return "; ".join([f": {error[:300]}", *remedies[:1]])


def _is_new(root: Path, parts: PathParts, before: list[PathParts]) -> bool:
    """Return whether the build can have made this file as the program.

    A shared library is not the program, and a script that was submitted was not built.
    """
    path = root.joinpath(*parts)
    if path.is_symlink():
        return True
    if re.search(r"\.so(\.|$)", path.name):
        return False
    with path.open("rb") as file:
        is_linux_binary = file.read(4) == b"\x7fELF"
    return is_linux_binary or parts not in before


def _nearest(paths: Iterable[PathParts]) -> list[str]:
    """Return those paths that have the fewest folders above them."""
    found = set(paths)
    fewest = min(map(len, found), default=0)
    return sorted("/".join(p) or "." for p in found if len(p) == fewest)
