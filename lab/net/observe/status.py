"""A running lab as plain values ready for JSON."""

import dataclasses
from typing import Any

from lab.net.channel.calls import NOT_STARTED
from lab.net.channel.remote import Remote
from lab.topology.summary import describe


def live(remote: Remote) -> dict[str, Any]:
    report: dict[str, Any] = {
        "name": remote.name,
        "state": "up",
        "pid": remote.pid,
        **describe(remote.topology),
    }
    endings = remote.supervisor.endings()
    if NOT_STARTED in endings.values():
        report["state"] = "starting"
    for node in report["nodes"]:
        if node["name"] in endings:
            node["running"] = endings[node["name"]] is None
            node["ending"] = endings[node["name"]]
    for link, state in zip(report["links"], remote.supervisor.link_states(), strict=True):
        link |= {
            "state": state.state,
            "frames": state.frames,
            "bytes": state.octets,
            **dataclasses.asdict(state.impairment),
        }
    return report
