"""This module runs a script, and tries again with some help if the script fails.

Each attempt is a new process. The first attempt runs the script unchanged. Depending on how an
attempt fails, the next one gets a stub for a missing module, converts the script from Python 2,
skips the script's main part, or gets the answers that wait on the lab's standard input.
"""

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
from typing import NamedTuple

from lab.common import processes
from lab.common.text import join_unique
from lab.common.user_files import MAX_BYTES, Location, read_text
from lab.mininet_import import sandbox
from lab.mininet_import.record import ScriptFailure, ScriptRecord, ScriptRequest

_TIMEOUT = 120
"""This is a last resort, in seconds. The watchdog stops a script much earlier, if it can."""
_MAX_ATTEMPTS = 8
_MAX_STDIN_BYTES = 8192


def run_script(path: Path, arguments: Sequence[str]) -> ScriptRecord:
    """Return the record of the script's network.

    If the script fails before it has a network, raise a LabError. A later failure becomes a note.
    """
    text = read_text(path, MAX_BYTES)
    request = ScriptRequest(str(path.absolute()), tuple(arguments))
    record = _run(request, text)
    if record.needs_input and (piped_input := _piped_input()):
        record = _run(replace(request, stdin=piped_input), text)
    if failure := record.failure:
        # A script that lacks its arguments fails at `sys.argv[1]`, or exits with a usage message.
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
    if reason := sandbox.unavailable_reason():
        return _read_topo_only(request, text, reason)
    return _run_in_sandbox(request, text)


def _piped_input() -> str:
    """Return the data that is already waiting on standard input.

    The lab never waits for more data, and never reads from a terminal.
    """
    with contextlib.suppress(OSError, ValueError):  # Standard input may be closed.
        if sys.stdin and not sys.stdin.isatty():
            readable, _, _ = select.select([sys.stdin], [], [], 0)
            if readable:
                return os.read(sys.stdin.fileno(), _MAX_STDIN_BYTES).decode(errors="replace")
    return ""


def _run_in_sandbox(request: ScriptRequest, text: str) -> ScriptRecord:
    """Run the whole script. If that gives no network, try to read a Topo without the main part."""
    record = _best_attempt(request)
    failure = record.failure
    if record.nodes or request.arguments or not failure or failure.timed_out:
        return record
    if "__name__" not in text:  # With no main part to skip, the script would fail again.
        return record
    topo = _best_attempt(replace(request, as_main=False))  # `mn --custom` does the same.
    if not topo.nodes:
        return record
    return replace(topo, failure=failure, needs_input=record.needs_input)


def _read_topo_only(request: ScriptRequest, text: str, reason: str) -> ScriptRecord:
    """Read the script's Topo without building it. `reason` says why there is no sandbox."""
    record = _best_attempt(replace(request, sandboxed=False, as_main=False))
    if record.failure:
        record.failure.message += f"; only a plain Topo can be read here, because {reason}"
    elif "Mininet(" in text.replace(" ", "") or ".cmd(" in text:
        record.notes.append(
            f"read only the Topo, and left out whatever else the script does, because {reason}"
        )
    return record


def _best_attempt(request: ScriptRequest) -> ScriptRecord:
    """Run the script until no more help is possible, and return the attempt that got furthest."""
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


class _Progress(NamedTuple):
    """A _Progress says how far an attempt got. The fields are compared in this order."""

    succeeded: bool
    network_size: int
    compiled: bool
    failure_line: int


def _progress(record: ScriptRecord) -> _Progress:
    """Measure how far an attempt got.

    If two attempts end in a syntax error, the one with the later line got further. Python 3 may
    reject valid Python 2 code on an earlier line than the script's real syntax error.
    """
    routes = sum(len(node.routes) for node in record.nodes)
    ports_and_addresses = sum(1 + len(port.addresses) for link in record.links for port in link)
    size = routes + ports_and_addresses
    failure = record.failure
    if not failure:
        return _Progress(succeeded=True, network_size=size, compiled=True, failure_line=0)
    compiled = failure.error_type != "SyntaxError"
    # The line of any other error counts only if the script had built something by then.
    line = failure.line if size > 0 or not compiled else None
    return _Progress(succeeded=False, network_size=size, compiled=compiled, failure_line=line or 0)


def _attempt(request: ScriptRequest) -> ScriptRecord:
    """Run the script once in a new process, and return the last record that the process prints."""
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
            output, _ = process.communicate(timeout=_TIMEOUT)
            timed_out = False
        except subprocess.TimeoutExpired as error:
            output = error.output or b""
            timed_out = True
        finally:
            process.kill()
    lines = output.decode(errors="replace").splitlines()
    for line in reversed(lines):  # A later record replaces an earlier one.
        with contextlib.suppress(json.JSONDecodeError):
            if line.startswith("{"):
                return ScriptRecord.from_json(json.loads(line))
    if timed_out:
        message = f"the script did not finish within {_TIMEOUT} s"
        return ScriptRecord(failure=ScriptFailure(message, timed_out=True))
    last_line = f": {lines[-1].strip()[:300]}" if lines else ""
    message = f"the script exited before the lab could read its network{last_line}"
    return ScriptRecord(failure=ScriptFailure(message))
