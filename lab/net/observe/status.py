"""A running lab as plain values ready for JSON."""

import dataclasses
from typing import Any

from lab.net.channel.calls import NOT_STARTED
from lab.net.channel.remote import Remote
from lab.topology.summary import describe, leaving


def live(remote: Remote) -> dict[str, Any]:
    report: dict[str, Any] = {
        "name": remote.name,
        "state": "up",
        "pid": remote.pid,
        **describe(remote.refresh()),
    }
    endings = remote.supervisor.endings()
    if NOT_STARTED in endings.values():
        report["state"] = "starting"
    for node in report["nodes"]:
        if node["name"] in endings:
            ending = endings[node["name"]]
            node["running"], node["ending"] = ending is None, ending and ending.text
    for link, state in zip(report["links"], remote.supervisor.link_states(), strict=True):
        for side, end in enumerate(link["ends"]):
            end |= leaving(state.ways, side)
        link |= {
            "state": state.state,
            "frames": state.frames,
            "bytes": state.octets,
            "drops": state.drops,
            **dataclasses.asdict(state.impairment),
        }
    return report
