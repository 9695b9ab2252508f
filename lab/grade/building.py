"""Building a submission, and finding its program. Between two candidates it never guesses."""

import os
import re
import shlex
import stat
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from lab.grade.archives import SubmissionRejected
from lab.grade.submission_files import MAKEFILES, PathParts
from lab.net.channel.calls import ExitKind, ExitReason

_ERROR = re.compile(
    r"\berror(\[\w+\])?:|multiple definition|undefined reference|\*\*\*|cannot find|not found"
)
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
    command: str
    """For a shell; empty if there is nothing to build."""
    name: str
    folder: str = "."

    def missing_program_error(self, program: str) -> SubmissionRejected:
        when = "after the build" if self.command else "and nothing to build it with"
        return SubmissionRejected(f"there is no {program} {when}")


def choose_build(names: list[PathParts]) -> Build:
    """`make`, where the Makefile nearest the top is."""
    folders = _nearest(parts[:-1] for parts in names if parts[-1] in MAKEFILES)
    if not folders or (folders != ["."] and ("router",) in names):  # a script, with its papers
        return Build("", "")
    if len(folders) > 1:
        raise SubmissionRejected(f"it has more than one Makefile, in {' and '.join(folders[:5])}")
    command = "make" if folders == ["."] else f"make -C {shlex.quote(f'./{folders[0]}')}"
    return Build(command, command, folders[0])


def find_program(root: Path, before: list[PathParts], build: Build) -> tuple[tuple[str, ...], str]:
    """The command, and a note if it is not ./router. `before` is what was there to build from."""
    files = {
        path.relative_to(root).parts: info
        for path in root.rglob("*")
        if stat.S_ISREG((info := path.lstat()).st_mode) or path.name == "router"
    }
    programs = {
        p: info
        for p, info in files.items()
        if info.st_mode & 0o100 and not stat.S_ISDIR(info.st_mode)
    }
    # Unpacking made every binary very old, and a script that was there before is no product.
    built = [p for p, info in programs.items() if info.st_mtime > 1 and _is_new(root, p, before)]
    for candidates in (
        [parts for parts in built if parts[-1] == "router"],
        built if not any(p[-1] == "router" and programs[p].st_mtime > 1 for p in programs) else [],
        [parts for parts in programs if parts[-1] == "router"],
        [parts for parts in files if parts[-1] == "router.py"],
    ):
        found = _nearest(candidates)
        if len(found) > 1:
            raise SubmissionRejected(f"it has more than one program: {' and '.join(found[:5])}")
        if found:
            folder = build.folder if build.command else os.path.dirname(found[0]) or "."
            start = (
                *["python3"] * found[0].endswith(".py"),
                f"./{os.path.relpath(found[0], folder)}",
            )
            command = (*("env", "-C", f"./{folder}") * (folder != "."), *start)
            return command, f"its program is taken to be {found[0]}" * (found[0] != "router")
    raise build.missing_program_error("./router")


def explain_failure(ending: ExitReason, output: str) -> str:
    """Return the end of a sentence: the line that says why a build failed, and any known remedy."""
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    if not lines:
        return ""
    if ending.kind is not ExitKind.EXITED:
        return f"; its last output was: {lines[-1][:300]}"
    # Make's own last word only gives the status of a command, so the cause stands before it.
    lines = list(takewhile(lambda line: not _MAKE_ERROR_LINE.search(line), lines)) or lines
    errors = (line for line in lines if _ERROR.search(line) and not _WARNING.search(line))
    error = next(errors, lines[-1])
    remedies = [remedy for sign, remedy in _BUILD_HINTS.items() if sign in error]
    return "; ".join([f": {error[:300]}", *remedies[:1]])


def _is_new(root: Path, parts: PathParts, before: list[PathParts]) -> bool:
    path = root.joinpath(*parts)
    if path.is_symlink():
        return True
    if re.search(r"\.so(\.|$)", path.name):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x7fELF" or parts not in before


def _nearest(paths: Iterable[PathParts]) -> list[str]:
    """Those with the fewest folders above them."""
    found = set(paths)
    fewest = min(map(len, found), default=0)
    return sorted("/".join(p) or "." for p in found if len(p) == fewest)
