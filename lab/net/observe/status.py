"""A running lab as plain values ready for JSON."""

import dataclasses
from typing import Any

from lab.net.channel.calls import NOT_STARTED
from lab.net.channel.remote import LabConnection
from lab.topology.summary import describe, describe_egress


def lab_status(remote: LabConnection) -> dict[str, Any]:
    report: dict[str, Any] = {
        "name": remote.name,
        "state": "up",
        "pid": remote.pid,
        **describe(remote.refresh()),
    }
    endings = remote.supervisor.exit_reasons()
    if NOT_STARTED in endings.values():
        report["state"] = "starting"
    for node in report["nodes"]:
        if node["name"] in endings:
            ending = endings[node["name"]]
            node["running"], node["ending"] = ending is None, ending and ending.text
    for link, state in zip(report["links"], remote.supervisor.link_states(), strict=True):
        for side, end in enumerate(link["ends"]):
            end |= describe_egress(state.impairments, side)
        link |= {
            "state": state.state,
            "frames": state.frames,
            "bytes": state.octets,
            "drops": state.drops,
            **dataclasses.asdict(state.impairment),
        }
    return report
