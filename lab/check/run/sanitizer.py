"""A second build of a C or C++ router, with AddressSanitizer, which names a memory error's line.

It is for the report only. Scored that way, a router with one harmless error would lose nearly all.
"""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

from lab import processes
from lab.check.assignment import Item
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.results import Finding, Result
from lab.check.run.runner import Runner

_COMPILERS = ("cc", "gcc", "clang", "c++", "g++", "clang++")
_FLAGS = "-g -fsanitize=address -fno-omit-frame-pointer -Wno-error"
_SPOIL_UNSET_VARIABLES = "-ftrivial-auto-var-init=pattern"
"""So that a pointer that was never set fails every time. GCC has it from version 12."""
_SOURCES = (".c", ".cc", ".cpp", ".cxx")
_MOST_CHECKS = 5
_BROADEST = ("arp-queue", "error-quote", "echo-data")
_ERROR = re.compile(r"ERROR: AddressSanitizer: (?:attempting )?([\w-]+)(.*?)(?:\n\n|\Z)", re.DOTALL)
_FRAME = re.compile(r"#\d+ 0x\w+ in (\w+)\S*.*? \S*?/submission/(\S+?:\d+)")


def has_c_sources(folder: Path) -> bool:
    return any(path.suffix in _SOURCES for path in folder.rglob("*"))


def add_findings(
    runner: Runner, build: str, items: Sequence[Item], workarounds: Workarounds, result: Result
) -> str:
    """The lab's submission folder must hold the sources, and nothing built from them.

    Return why there could be no such build, or nothing.
    """
    failure, output = runner.backend.run_build(_build_command(runner, build))
    if failure:
        last = output.decode(errors="replace").strip().splitlines()[-1:]
        return f"the build with sanitizers {failure}{''.join(f': {line[:200]}' for line in last)}"
    outcomes = {outcome.name: outcome for outcome in result.outcomes}
    seen: dict[str, list[str]] = {}
    for item in _worth_repeating(items, result):
        output_text = runner.perform(item, workarounds, diagnose=False).router_output
        for error in _errors(output_text):
            seen.setdefault(error, []).append(item.check.name)
    for error, names in seen.items():
        outcome = outcomes[names[0]]
        own = [finding for finding in outcome.findings if not finding.advice]
        if result.problem:
            result.details += f"\nAddressSanitizer finds {error}."
        elif own and not any(outcomes[name].passed for name in names):
            own[0].evidence.append(f"AddressSanitizer finds {error}, during {outcome.name}.")
        else:
            does = f"Your router has a memory error: AddressSanitizer finds {error}."
            should = "It may work today by luck. Look at what that line reads or writes."
            outcome.findings.append(Finding(f"memory/{error}", does, [], should, advice=True))
    return ""


def _build_command(runner: Runner, build: str) -> tuple[str, ...]:
    """Wrappers come first on PATH, so that no Makefile has to change."""
    folder = runner.backend.scratch_folder / "sanitizing"
    shutil.rmtree(folder, ignore_errors=True)
    if folder.is_symlink():
        folder.unlink()
    folder.mkdir(mode=0o755)
    for name in _COMPILERS:
        if real := shutil.which(name, path=processes.search_path()):
            flags = f"{_FLAGS} {_SPOIL_UNSET_VARIABLES * _takes(real, _SPOIL_UNSET_VARIABLES)}"
            (folder / name).write_text(f'#!/bin/sh\nexec {shlex.quote(real)} "$@" {flags}\n')
            (folder / name).chmod(0o755)
    inside = shlex.quote(f"{runner.backend.scratch_inside}/{folder.name}")
    return runner.backend.wrap(runner.job.walls, ["sh", "-c", f"PATH={inside}:$PATH\n{build}"])


def _takes(compiler: str, flag: str) -> bool:
    trial = [compiler, flag, "-fsyntax-only", "-x", "c", os.devnull]
    return subprocess.run(trial, capture_output=True).returncode == 0


def _worth_repeating(items: Sequence[Item], result: Result) -> list[Item]:
    """One check for each finding, those with a crash or a queue first, and a few broad ones."""
    by_name = {item.check.name: item for item in items if not item.check.on_network}
    failed = [o for o in result.outcomes if o.failed and not o.hidden and o.name in by_name]
    firsts = {o.findings[0].key if o.findings else "": o for o in reversed(failed)}
    suspects = [
        o.name for o in reversed(firsts.values()) if "killed" in o.problem or "queue" in o.name
    ]
    visible = {outcome.name for outcome in result.outcomes if not outcome.hidden}
    names = [
        name
        for name in dict.fromkeys([*suspects, *_BROADEST])
        if name in by_name and name in visible
    ]
    return [by_name[name] for name in names[: 1 if result.problem else _MOST_CHECKS]]


def _errors(output: str) -> Iterator[str]:
    """As in "a heap-use-after-free in release (router.c:107)"."""
    for kind, trace in _ERROR.findall(output):
        places = [f"{function} ({place})" for function, place in _FRAME.findall(trace)[:2]]
        if places:
            what = "bad pointer" if kind == "SEGV" else kind
            yield f"a {what} in {', called from '.join(places)}"
