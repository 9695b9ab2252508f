"""This module describes what the lab's own switches did with a traced packet."""

from typing import Any

from lab.common.text import join_unique
from lab.net.observe.trace_steps import PacketStep

MAX_ROWS = 64
"""In a loop with no spanning tree, a frame passes the switches thousands of times."""


def add_row(rows: list[dict[str, Any]], step: PacketStep) -> None:
    """Add a switch's decision to the list `switches` of the hop that sent the frame."""
    details = step.details
    row = {
        "node": step.node,
        "in": details["port"],
        "vlan": details.get("vlan"),
        "action": details["step"],
        "out": details.get("out", []),
        "why": details.get("why"),
    }
    if row["why"]:
        decision = f"dropped, because {row['why']}"
    elif row["action"] == "forwarded":
        decision = f"VLAN {row['vlan']}; knows the destination; out {row['out'][0]}"
    else:
        ports = join_unique(row["out"])
        decision = f"VLAN {row['vlan']}; does not know the destination; floods to {ports}"
    if len(rows) < MAX_ROWS:
        rows.append(row | {"text": f"in {row['in']}; {decision}"})


def explain_drops(rows: list[dict[str, Any]]) -> str:
    """Say why switches dropped copies of a frame. Each sentence starts with a space."""
    sentences = (f" {row['node']} dropped it, because {row['why']}." for row in rows if row["why"])
    return "".join(list(dict.fromkeys(sentences))[:3])
