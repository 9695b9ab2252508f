"""This module builds a C or C++ router again with AddressSanitizer, to find its memory errors.

It runs some checks on that build, and reads the file and line of each error from the router's
output. An error is added to the finding that it explains, or else it becomes advice.

The build affects only the report, never the score. AddressSanitizer stops a program at its first
error, so a router with one harmless error would otherwise lose nearly all its points.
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
_FILL_UNSET_VARIABLES = "-ftrivial-auto-var-init=pattern"
"""This flag makes a pointer that was never set fail every time. GCC has it from version 12."""
_SOURCE_SUFFIXES = (".c", ".cc", ".cpp", ".cxx")
_MAX_CRASHED_CHECKS = 3
_QUICK_SECONDS = 2
# This finds the type of an error, and then its stack trace, which ends at an empty line. An error
# begins like "ERROR: AddressSanitizer: heap-buffer-overflow on" or "...: attempting double-free".
_ERROR = re.compile(r"ERROR: AddressSanitizer: (?:attempting )?([\w-]+)(.*?)(?:\n\n|\Z)", re.DOTALL)
# This finds the function and the place in a line such as "#1 0x55d0 in release lib/queue.c:107".
_STACK_FRAME = re.compile(r"#\d+ 0x\w+ in (\w+).* (\S+?:\d+)")


def has_c_sources(folder: Path) -> bool:
    return any(path.suffix in _SOURCE_SUFFIXES for path in folder.rglob("*"))


def add_findings(
    runner: ProcessRunner,
    build: str,
    items: Sequence[AssignmentItem],
    workarounds: Workarounds,
    result: Result,
) -> str:
    """Build the router with AddressSanitizer, run it, and add its memory errors to the result.

    The backend's submission folder must have the sources, and no files that were built from them.
    Return the reason if the build fails, and otherwise an empty string.
    """
    failure, output = runner.backend.run_build(_build_command(runner, build))
    if failure:
        reason = f"the build with sanitizers {failure}"
        lines = output.decode(errors="replace").strip().splitlines()
        return f"{reason}: {lines[-1][:200]}" if lines else reason
    seen_in: dict[str, list[Outcome | None]] = {}
    for outcome, printed in _run_and_collect_output(runner, items, workarounds, result):
        for error in _parse_errors(printed, runner.backend.submission_folder):
            seen_in.setdefault(error, []).append(outcome)
    for error, outcomes in seen_in.items():
        _report_error(error, outcomes, result)
    runner.environment.reword_result(result.outcomes, result.advice)
    return ""


def crashed_checks(items: Sequence[AssignmentItem], result: Result) -> list[AssignmentItem]:
    """Return the first check in which the router crashed, for each of a few findings."""
    check_by_finding: dict[str, str] = {}
    for outcome in result.outcomes:
        if outcome.crashed and not outcome.hidden:
            key = outcome.findings[0].key if outcome.findings else ""
            check_by_finding.setdefault(key, outcome.name)
    chosen = [item for item in items if item.check.name in check_by_finding.values()]
    return chosen[:_MAX_CRASHED_CHECKS]


def _run_and_collect_output(
    runner: ProcessRunner, items: Sequence[AssignmentItem], workarounds: Workarounds, result: Result
) -> list[tuple[Outcome | None, str]]:
    """Run the quick checks and the generated traffic, and return what the router printed in each.

    Each output comes with the check's outcome in `result`, or with None for generated traffic. If
    the router did not even start, one check is enough to show why.
    """
    visible = {outcome.name: outcome for outcome in result.outcomes if not outcome.hidden}
    outputs: list[tuple[Outcome | None, str]] = []
    if result.problem:
        items = items[:1]
    for item in items:
        outcome = visible.get(item.check.name)
        is_quick = outcome and (outcome.crashed or outcome.seconds < _QUICK_SECONDS)
        if is_quick and not item.check.on_network:
            outputs.append((outcome, runner.run_check(item.check.name, workarounds).device_output))
    if not result.problem:
        for index in range(len(runner.job.assignment.kind.traffic_generators)):
            outputs.append((None, runner.run_traffic(index, workarounds).device_output))
    return outputs


def _report_error(error: str, seen_in: list[Outcome | None], result: Result) -> None:
    """Add one memory error to the result."""
    line = f"AddressSanitizer finds {error}."
    if result.problem:
        result.details += f"\n{line}"
    elif related := _related_findings(seen_in, result):
        # Crashes at the same line are one mistake, so their findings are merged into the first.
        first, *others = related
        evidence = [*first.evidence, line, *(other.does for other in others)]
        first.evidence = list(dict.fromkeys(evidence))
        keys = {finding.key for finding in related}
        for outcome in result.outcomes:
            outcome.findings = [first if f.key in keys else f for f in outcome.findings]
    else:
        does = f"Your router has a memory error: {line}"
        should = (
            "Your router may work only by luck. Look at the memory which that line reads or writes."
        )
        result.advice.append(Finding(f"memory/{error}", does, [], should, advice=True))


def _related_findings(seen_in: list[Outcome | None], result: Result) -> list[Finding]:
    """Return the findings that a memory error may explain.

    These are the crashes in the runs that had the error. If there is no crash, and every check
    that had the error failed, it is the first finding of those checks.
    """
    checks = [outcome for outcome in seen_in if outcome]
    findings = [f for outcome in checks for f in outcome.findings if not f.advice]
    candidates = findings if checks else result.advice
    if crashes := {finding.key: finding for finding in candidates if finding.is_crash}:
        return list(crashes.values())
    if any(outcome.passed for outcome in checks):
        return []
    return findings[:1]


def _build_command(runner: ProcessRunner, build: str) -> tuple[str, ...]:
    """Return a command that runs the build with AddressSanitizer.

    For each compiler, a script that adds the flags comes first on PATH. The Makefile can then
    stay as it is.
    """
    folder = runner.backend.scratch_folder / "sanitizing"
    shutil.rmtree(folder, ignore_errors=True)
    if folder.is_symlink():
        folder.unlink()
    folder.mkdir(mode=0o755)
    for name in _COMPILERS:
        if compiler := shutil.which(name, path=processes.search_path()):
            flags = _FLAGS
            if _accepts_flag(compiler, _FILL_UNSET_VARIABLES):
                flags += f" {_FILL_UNSET_VARIABLES}"
            (folder / name).write_text(f'#!/bin/sh\nexec {shlex.quote(compiler)} "$@" {flags}\n')
            (folder / name).chmod(0o755)
    in_sandbox = shlex.quote(f"{runner.backend.scratch_in_sandbox}/{folder.name}")
    return runner.backend.wrap(
        runner.job.sandbox, ["sh", "-c", f"PATH={in_sandbox}:$PATH\n{build}"]
    )


def _accepts_flag(compiler: str, flag: str) -> bool:
    command = [compiler, flag, "-fsyntax-only", "-x", "c", os.devnull]
    return subprocess.run(command, capture_output=True).returncode == 0


def _parse_errors(output: str, folder: Path) -> Iterator[str]:
    """Yield a text for each error, such as "a heap-use-after-free in release (lib/queue.c:107)"."""
    for error_type, stack_trace in _ERROR.findall(output):
        calls = []
        for function, location in _STACK_FRAME.findall(stack_trace):
            if in_submission := _location_in_submission(location, folder):
                calls.append(f"{function} ({in_submission})")
        if calls:
            what = "bad pointer" if error_type == "SEGV" else error_type
            # A leading "u" is left out, because it is "a use-after-poison".
            article = "an" if what.startswith(("a", "e", "i", "o")) else "a"
            yield f"{article} {what} in {', called from '.join(calls[:2])}"


def _location_in_submission(location: str, folder: Path) -> str:
    """Return "FILE:LINE" relative to the submission, or "" if the file belongs to a library.

    A compiler records either an absolute path, or a path relative to the folder in which it ran.
    """
    location = location.rpartition("/submission/")[2]
    path = Path(location.rpartition(":")[0])
    is_in_submission = not path.is_absolute() and any(folder.rglob(glob.escape(path.name)))
    return location if is_in_submission else ""
