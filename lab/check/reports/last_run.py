"""This module stores what `lab check` remembers between runs, for `--failed` and `--debug`."""

import dataclasses
import json
from pathlib import Path
from typing import NamedTuple

from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.reports import files
from lab.check.results import Result

_FILE_NAME = "last-run.json"
"""In this file, the key "style" holds the workarounds."""


class LastRun(NamedTuple):
    """A LastRun has what is needed to repeat the failed checks with the same packets."""

    seed: int
    workarounds: Workarounds
    failed: list[str]


def read(folder: Path, assignment: str) -> LastRun | None:
    """Return the last run of this assignment, or None if its record is missing or damaged."""
    try:
        record = json.loads((folder / _FILE_NAME).read_bytes())
        last_run = LastRun(
            int(record["seed"]), Workarounds(**record["style"]), list(record["failed"])
        )
        return last_run if record["assignment"] == assignment else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def write(folder: Path, result: Result, workarounds: Workarounds, earlier: LastRun | None) -> None:
    """Record which checks failed, except hidden checks.

    A check that failed earlier and did not run this time stays in the list.
    """
    ran = {outcome.name for outcome in result.outcomes}
    failed = [name for name in earlier.failed if name not in ran] if earlier else []
    failed += [outcome.name for outcome in result.outcomes if outcome.failed and not outcome.hidden]
    if not failed and not earlier:
        return  # a run with nothing to remember creates no folder
    record = {
        "assignment": result.assignment,
        "seed": result.seed,
        "failed": failed,
        "style": dataclasses.asdict(workarounds),
    }
    folder.mkdir(parents=True, exist_ok=True)
    files.write_atomically(folder / _FILE_NAME, json.dumps(record).encode())
