"""This module finds the rule of iptables that has decided about a probe.

The evidence is the rules' counters. Other packets raise counters too, such as those of a routing
daemon. So a rule for a node's own packets counts only in the two ends of the probe.
"""

import re
from collections.abc import Collection

from lab.exercise.causes.cause import Cause
from lab.exercise.observer import RuleCounts
from lab.net.observe.linux_hops import DROPPING_RULE

_ACCEPTS = re.compile(r" -j ACCEPT\b")
_TRANSLATES = re.compile(r" -j (MASQUERADE|SNAT|DNAT|REDIRECT|NETMAP)\b")
_FOR_OWN_PACKETS = re.compile(r"-[AP] (INPUT|OUTPUT) ")
_FOR_REPLIES = re.compile(r"--(ct)?state (?!\S*NEW)")
_ORDER = "In a chain, the first rule that matches decides."
_MAX_QUOTED_RULES = 3


def dropping_rule(
    counts: RuleCounts, ends: Collection[str], has_arrived: bool = False
) -> Cause | None:
    """Return the rule that has dropped a probe, or its reply if the probe has arrived."""
    for node, rule in _matched(counts, DROPPING_RULE, ends):
        unused = [
            f"`{text}`"
            for (owner, text), count in counts.items()
            if owner == node and not count and _ACCEPTS.search(text)
            if bool(_FOR_REPLIES.search(text)) == has_arrived
        ]
        evidence = "The request arrives. " if has_arrived else ""
        if unused:
            rules = " and ".join(unused[:_MAX_QUOTED_RULES])
            # A policy decides only after all rules, so their order cannot be the mistake.
            evidence += (
                f"The packets do not match {rules}."
                if _kind(rule) == "policy"
                else f"{_ORDER} The packets do not reach, or do not match, {rules}."
            )
        elif has_arrived:
            evidence += "A rule with `-m conntrack --ctstate ESTABLISHED` can accept the replies."
        what = "replies" if has_arrived else "packets"
        text = f"{node} drops the {what} by its {_kind(rule)} `{rule}`"
        return Cause(node, rule, text, evidence.strip())
    return None


def _kind(rule: str) -> str:
    return "rule" if " -j " in rule else "policy"


def accepting_rule(counts: RuleCounts, ends: Collection[str]) -> Cause | None:
    for node, rule in _matched(counts, _ACCEPTS, ends):
        if not _FOR_REPLIES.search(rule):
            return Cause(node, rule, f"{node} lets too much through by its rule `{rule}`", _ORDER)
    return None


def missing_drop_evidence(
    counts: RuleCounts, version: int, nodes_with_other_rules: Collection[str]
) -> list[str]:
    """Name the rules that were meant to drop a probe, but did not."""
    rules = [(node, rule) for node, rule in counts if DROPPING_RULE.search(rule)]
    lines = [
        f"{node}'s {_kind(rule)} `{rule}` does not apply to these packets."
        for node, rule in rules[:_MAX_QUOTED_RULES]
    ]
    if any(_FOR_OWN_PACKETS.search(rule) for _, rule in rules):
        lines.append("A forwarded packet passes the chain FORWARD, and neither INPUT nor OUTPUT.")
    if not rules:
        tool, other = ("ip6tables", "iptables") if version == 6 else ("iptables", "ip6tables")
        lines += [
            f"{node} has rules in {other}, but IPv{version} needs {tool}."
            for node in nodes_with_other_rules
        ]
    return lines


def unused_nat_rule(counts: RuleCounts) -> Cause | None:
    """Return a rule that should have changed the source address of a probe, but did not."""
    for node, rule in counts:
        if re.search(r" -j (MASQUERADE|SNAT)\b", rule):
            return Cause(node, rule, f"{node}'s rule `{rule}` does not match the packets")
    return None


def was_translated(counts: RuleCounts) -> bool:
    return any(count and _TRANSLATES.search(rule) for (_, rule), count in counts.items())


def nat_evidence(counts: RuleCounts) -> list[str]:
    """Say for each rule of NAT whether it has changed the probe."""
    return [
        f"The packets {'match' if count else 'do not match'} {node}'s rule `{rule}`."
        for (node, rule), count in counts.items()
        if _TRANSLATES.search(rule)
    ]


def _matched(
    counts: RuleCounts, pattern: re.Pattern[str], ends: Collection[str]
) -> list[tuple[str, str]]:
    return [
        (node, rule)
        for (node, rule), count in counts.items()
        if count > 0 and pattern.search(rule)
        if node in ends or not _FOR_OWN_PACKETS.search(rule)
    ]
