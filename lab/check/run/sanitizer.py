"""A second build of a C or C++ router, with AddressSanitizer, which names a memory error's line.

It is for the report only. Scored that way, a router with one harmless error would lose nearly all.
"""

import glob
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

from lab.check.assignment import AssignmentItem
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.results import Finding, Outcome, Result
from lab.check.run.runner import ProcessRunner
from lab.common import processes

_COMPILERS = ("cc", "gcc", "clang", "c++", "g++", "clang++")
_FLAGS = "-g -fsanitize=address -fno-omit-frame-pointer -Wno-error"
_SPOIL_UNSET_VARIABLES = "-ftrivial-auto-var-init=pattern"
"""So that a pointer that was never set fails every time. GCC has it from version 12."""
_SOURCES = (".c", ".cc", ".cpp", ".cxx")
_MOST_CRASHES = 3
_QUICK_SECONDS = 2
_ERROR = re.compile(r"ERROR: AddressSanitizer: (?:attempting )?([\w-]+)(.*?)(?:\n\n|\Z)", re.DOTALL)
_FRAME = re.compile(r"#\d+ 0x\w+ in (\w+).* (\S+?:\d+)")


def has_c_sources(folder: Path) -> bool:
    return any(path.suffix in _SOURCES for path in folder.rglob("*"))


def add_findings(
    runner: ProcessRunner,
    build: str,
    items: Sequence[AssignmentItem],
    workarounds: Workarounds,
    result: Result,
) -> str:
    """Run the quick ones of these checks, and the generated traffic, on such a build.

    The lab's submission folder must hold the sources, and nothing built from them. Return why
    there could be no such build, or nothing.
    """
    failure, output = runner.backend.run_build(_build_command(runner, build))
    if failure:
        last = output.decode(errors="replace").strip().splitlines()[-1:]
        return f"the build with sanitizers {failure}{''.join(f': {line[:200]}' for line in last)}"
    outcomes = {outcome.name: outcome for outcome in result.outcomes if not outcome.hidden}
    runs: list[tuple[Outcome | None, str]] = []
    for item in items[:1] if result.problem else items:
        outcome = outcomes.get(item.check.name)
        is_quick = outcome and (outcome.crashed or outcome.seconds < _QUICK_SECONDS)
        if is_quick and not item.check.on_network:
            runs.append((outcome, runner.run_check(item.check.name, workarounds).device_output))
    for number in range(
        0 if result.problem else len(runner.job.assignment.kind.traffic_generators)
    ):
        runs.append((None, runner.run_traffic(number, workarounds).device_output))
    seen: dict[str, list[Outcome | None]] = {}
    for outcome, printed in runs:
        for error in _errors(printed, runner.backend.submission_folder):
            seen.setdefault(error, []).append(outcome)
    for error, where in seen.items():
        line = f"AddressSanitizer finds {error}."
        if result.problem:
            result.details += f"\n{line}"
        elif owners := _owners(where, result):
            # Crashes at the same line are one mistake.
            first, keys = owners[0], {owner.key for owner in owners}
            others = [owner.does for owner in owners[1:]]
            first.evidence = list(dict.fromkeys([*first.evidence, line, *others]))
            for outcome in result.outcomes:
                outcome.findings = [first if f.key in keys else f for f in outcome.findings]
        else:
            does = f"Your router has a memory error: {line}"
            should = "It may work today by luck. Look at what that line reads or writes."
            result.advice.append(Finding(f"memory/{error}", does, [], should, advice=True))
    return ""


def crashed_checks(items: Sequence[AssignmentItem], result: Result) -> list[AssignmentItem]:
    """Return one check for each finding that is a crash."""
    crashed = (o for o in reversed(result.outcomes) if o.crashed and not o.hidden)
    names = {
        outcome.findings[0].key if outcome.findings else "": outcome.name for outcome in crashed
    }
    return [item for item in items if item.check.name in names.values()][:_MOST_CRASHES]


def _owners(where: list[Outcome | None], result: Result) -> list[Finding]:
    """Return the findings that an error belongs to: crashes, or the cause of the lost checks."""
    checks = [outcome for outcome in where if outcome]
    own = [finding for outcome in checks for finding in outcome.findings if not finding.advice]
    crashes = {f.key: f for f in (own if checks else result.advice) if f.is_crash}
    is_harmless = any(outcome.passed for outcome in checks)
    return list(crashes.values()) or ([] if is_harmless else own[:1])


def _build_command(runner: ProcessRunner, build: str) -> tuple[str, ...]:
    """Wrappers come first on PATH, so that no Makefile has to change."""
    folder = runner.backend.scratch_folder / "sanitizing"
    shutil.rmtree(folder, ignore_errors=True)
    if folder.is_symlink():
        folder.unlink()
    folder.mkdir(mode=0o755)
    for name in _COMPILERS:
        if real := shutil.which(name, path=processes.search_path()):
            flags = (
                f"{_FLAGS} {_SPOIL_UNSET_VARIABLES}"
                if _takes(real, _SPOIL_UNSET_VARIABLES)
                else _FLAGS
            )
            (folder / name).write_text(f'#!/bin/sh\nexec {shlex.quote(real)} "$@" {flags}\n')
            (folder / name).chmod(0o755)
    inside = shlex.quote(f"{runner.backend.scratch_in_sandbox}/{folder.name}")
    return runner.backend.wrap(runner.job.sandbox, ["sh", "-c", f"PATH={inside}:$PATH\n{build}"])


def _takes(compiler: str, flag: str) -> bool:
    trial = [compiler, flag, "-fsyntax-only", "-x", "c", os.devnull]
    return subprocess.run(trial, capture_output=True).returncode == 0


def _errors(output: str, folder: Path) -> Iterator[str]:
    """Yield words such as "a heap-use-after-free in release (lib/queue.c:107)"."""
    for kind, trace in _ERROR.findall(output):
        frames = ((function, _own_file(place, folder)) for function, place in _FRAME.findall(trace))
        places = [f"{function} ({place})" for function, place in frames if place][:2]
        if places:
            what = "bad pointer" if kind == "SEGV" else kind
            yield f"a {what} in {', called from '.join(places)}"


def _own_file(place: str, folder: Path) -> str:
    """A compiler gives a whole path, or one from where it ran. Return "" for a library's file."""
    place = place.rpartition("/submission/")[2]
    name = Path(place.rpartition(":")[0])
    is_own = not name.is_absolute() and any(folder.rglob(glob.escape(name.name)))
    return place if is_own else ""
