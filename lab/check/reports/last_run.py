"""What `lab check` remembers between runs, for `--failed` and `--debug`."""

import dataclasses
import json
from pathlib import Path
from typing import NamedTuple

from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.reports import files
from lab.check.results import Result

_NAME = "last-run.json"


class LastRun(NamedTuple):
    seed: int
    workarounds: Workarounds
    failed: list[str]


def read(folder: Path, assignment: str) -> LastRun | None:
    """None if there was no run of this assignment, or its record is damaged."""
    try:
        record = json.loads((folder / _NAME).read_bytes())
        found = LastRun(int(record["seed"]), Workarounds(**record["style"]), list(record["failed"]))
        return found if record["assignment"] == assignment else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def write(folder: Path, result: Result, workarounds: Workarounds, earlier: LastRun | None) -> None:
    """A check that did not run this time keeps its earlier failure. Hidden ones are not named."""
    ran = {outcome.name for outcome in result.outcomes}
    failed = [name for name in (earlier.failed if earlier else ()) if name not in ran]
    failed += [o.name for o in result.outcomes if o.failed and not o.hidden]
    if failed or earlier:  # a run with nothing to remember leaves no folder behind
        record = {"assignment": result.assignment, "seed": result.seed, "failed": failed}
        folder.mkdir(parents=True, exist_ok=True)
        files.write_atomically(
            folder / _NAME, json.dumps(record | {"style": dataclasses.asdict(workarounds)}).encode()
        )
