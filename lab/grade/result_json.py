"""This module converts a result to JSON and back.

Later releases have added keys to format version 1. An older result lacks them, so they are
optional.
"""

import dataclasses
from typing import Any

from lab.check.harness.step_log import FrameLine
from lab.check.results import Finding, Outcome, Result


def to_json(result: Result) -> dict[str, Any]:
    record = dataclasses.asdict(dataclasses.replace(result, outcomes=[]))
    return record | {"outcomes": [*map(_outcome_to_json, result.outcomes)]}


def from_json(record: dict[str, Any]) -> Result:
    outcomes = [*map(_outcome_from_json, record["outcomes"])]
    advice = [Finding(**finding) for finding in record.get("advice", ())]
    rebuilt: dict[str, Any] = {"outcomes": outcomes, "advice": advice}
    return Result(**record | rebuilt)


def _outcome_to_json(outcome: Outcome) -> dict[str, Any]:
    record = dataclasses.asdict(dataclasses.replace(outcome, steps=[], wrong=(b"", {})))
    del record["pcap"], record["router_output"]
    frame, wrong = outcome.wrong
    # A report needs an expected value only if it is bytes, to highlight those that differ.
    expected = {
        name: value.hex() if isinstance(value, bytes) else None for name, value in wrong.items()
    }
    steps = [
        [str(step), step.interface, step.to_router, step.data.hex(), step.remark]
        if isinstance(step, FrameLine)
        else [step]
        for step in outcome.steps[-100:]
    ]
    return record | {"wrong": [frame.hex(), expected], "steps": steps}


def _outcome_from_json(record: dict[str, Any]) -> Outcome:
    frame, expected = record.get("wrong", ("", {}))
    wrong = {name: bytes.fromhex(value) if value else value for name, value in expected.items()}
    rebuilt: dict[str, Any] = {
        "findings": [Finding(**finding) for finding in record.get("findings", ())],
        "steps": [_step(*step) for step in record.get("steps", ())],
        "wrong": (bytes.fromhex(frame), wrong),
    }
    return Outcome(**record | rebuilt)


def _step(text: str, *frame_details: Any) -> str:
    """Rebuild one line of a check's steps, with its frame if it has one."""
    if not frame_details:
        return text
    step = FrameLine(text)
    step.interface, step.to_router, data, step.remark = frame_details
    step.data = bytes.fromhex(data)
    return step
