"""A script runs as it is. If that fails, it runs again with what it seems to need."""

import contextlib
import dataclasses
import json
import os
import select
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lab.common import processes
from lab.common.text import join_unique
from lab.common.user_files import MAX_BYTES, Location, read_text
from lab.mininet_import import sandbox
from lab.mininet_import.record import ScriptFailure, ScriptRecord, ScriptRequest

_TIMEOUT = 120
"""The script is stopped from inside long before, unless it prevents that."""
_MAX_ATTEMPTS = 8
_MAX_STDIN_BYTES = 8192


def run_script(path: Path, arguments: Sequence[str]) -> ScriptRecord:
    text = read_text(path, MAX_BYTES)
    request = ScriptRequest(str(path.absolute()), tuple(arguments))
    record = _run(request, text)
    if record.needs_input and (answers := _piped_input()):
        record = _run(replace(request, stdin=answers), text)
    if failure := record.failure:
        if not arguments and "arg" in text and failure.error_type in ("IndexError", "SystemExit"):
            failure.message += "; if it needs arguments, give them after `--`"
        if not record.nodes:
            raise Location(path, failure.line).error(failure.message)
        where = f" at line {failure.line}" if failure.line else ""
        record.notes.insert(
            0, f"left out the rest of the script, which stopped{where}: {failure.message}"
        )
    return record


def _run(request: ScriptRequest, text: str) -> ScriptRecord:
    obstacle = sandbox.unavailable_reason()
    return _topo_only(request, text, obstacle) if obstacle else _whole(request, text)


def _piped_input() -> str:
    """Return what waits on standard input. The lab never waits for more, or reads a terminal."""
    with contextlib.suppress(OSError, ValueError):  # Standard input may be closed.
        if sys.stdin and not sys.stdin.isatty() and select.select([sys.stdin], [], [], 0)[0]:
            return os.read(sys.stdin.fileno(), _MAX_STDIN_BYTES).decode(errors="replace")
    return ""


def _whole(request: ScriptRequest, text: str) -> ScriptRecord:
    record = _best(request)
    failure = record.failure
    if record.nodes or request.arguments or not failure or failure.timed_out:
        return record
    if "__name__" not in text:  # It would only fail in the same way again.
        return record
    topo = _best(replace(request, as_main=False))  # as `mn --custom` would
    if not topo.nodes:
        return record
    return replace(topo, failure=failure, needs_input=record.needs_input)


def _topo_only(request: ScriptRequest, text: str, obstacle: str) -> ScriptRecord:
    record = _best(replace(request, sandboxed=False, as_main=False))
    if record.failure:
        record.failure.message += f"; only a plain Topo can be read here, because {obstacle}"
    elif "Mininet(" in text.replace(" ", "") or ".cmd(" in text:
        record.notes.append(
            f"read only the Topo, and left out whatever else the script does, because {obstacle}"
        )
    return record


def _best(request: ScriptRequest) -> ScriptRecord:
    """A later attempt counts only if it comes further."""
    best = None
    for _ in range(_MAX_ATTEMPTS):
        record = _attempt(request)
        if request.missing_modules:
            record.notes.append(
                f"left out what the script does with {join_unique(request.missing_modules)}, "
                "which the lab's Python does not have"
            )
        if best is None or _progress(record) > _progress(best):
            best = record
        failure = record.failure
        if failure and failure.missing_module:
            missing = (*request.missing_modules, failure.missing_module)
            request = replace(request, missing_modules=missing)
        elif failure and failure.may_be_python2 and not request.python2:
            request = replace(request, python2=True)
        else:
            break
    assert best
    return best


def _progress(record: ScriptRecord) -> tuple[bool, int, int, int]:
    """Python 3 may stumble at an earlier line than the script's real syntax error."""
    failure = record.failure
    is_syntax = bool(failure and failure.error_type == "SyntaxError")
    details = sum(len(n.routes) for n in record.nodes) + sum(
        1 + len(port.addresses) for link in record.links for port in link
    )
    return (
        not failure,
        details,
        not is_syntax,
        (failure.line or 0) if failure and (is_syntax or details) else 0,
    )


def _attempt(request: ScriptRequest) -> ScriptRecord:
    command = processes.python_command(
        "lab.mininet_import.inside.main", json.dumps(dataclasses.asdict(request))
    )
    with subprocess.Popen(
        sandbox.wrap(command, Path(request.path)) if request.sandboxed else command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={**processes.environment(), "PYTHONDONTWRITEBYTECODE": "1"},
    ) as process:
        try:
            output, timed_out = process.communicate(timeout=_TIMEOUT)[0], False
        except subprocess.TimeoutExpired as error:
            output, timed_out = error.output or b"", True
        finally:
            process.kill()
    lines = output.decode(errors="replace").splitlines()
    for line in reversed(lines):  # A later record replaces an earlier one.
        with contextlib.suppress(json.JSONDecodeError):
            if line.startswith("{"):
                return ScriptRecord.from_json(json.loads(line))
    if timed_out:
        return ScriptRecord(failure=ScriptFailure(f"has not ended in {_TIMEOUT} s", timed_out=True))
    said = f": {lines[-1].strip()[:300]}" if lines else ""
    return ScriptRecord(failure=ScriptFailure(f"it ended before its network could be read{said}"))
