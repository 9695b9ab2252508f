"""This module describes a running lab in plain values that are ready for JSON."""

import dataclasses
from typing import Any

from lab.net.channel.calls import NOT_STARTED
from lab.net.channel.remote import LabConnection
from lab.net.observe.switches import tree_statuses
from lab.topology.summary import describe, describe_egress


def lab_status(remote: LabConnection) -> dict[str, Any]:
    """Return what `lab status --json` shows: the topology, with each router's and link's state."""
    report: dict[str, Any] = {
        "name": remote.name,
        "state": "up",
        "pid": remote.pid,
        **describe(remote.refresh()),
    }
    exit_reasons = remote.supervisor.exit_reasons()
    if NOT_STARTED in exit_reasons.values():
        report["state"] = "starting"
    stopped_daemons = remote.supervisor.stopped_daemons()
    trees = tree_statuses(remote)
    for node in report["nodes"]:
        if tree := trees.get(node["name"]):
            node["is_root"] = tree["root"] == tree["bridge"]
            closed = ("blocking", "listening", "learning")
            node["blocked"] = [port["name"] for port in tree["ports"] if port["state"] in closed]
        if node["name"] in stopped_daemons:
            node["stopped_daemons"] = stopped_daemons[node["name"]]
        if node["name"] in exit_reasons:
            exit_reason = exit_reasons[node["name"]]
            node["running"] = exit_reason is None
            node["ending"] = exit_reason.text if exit_reason else None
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
