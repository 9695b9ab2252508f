"""This module finds the delay, jitter, loss, rate and queue of a script's links.

They come from the options of a Mininet link, and from the `tc` commands that the script runs.
"""

import re
from dataclasses import replace

from lab.mininet_import.record import PortRecord
from lab.topology.impairment import Impairment, ImpairmentPair

_KEY_BY_MININET_OPTION = {
    "bw": "rate",
    "delay": "delay",
    "jitter": "jitter",
    "loss": "loss",
    "max_queue_size": "queue",
}
# These tables convert to microseconds, and to bits per second. In tc, `bps` is bytes per second.
_TIME_UNITS = {"": 1, "us": 1, "usec": 1, "ms": 1e3, "msec": 1e3, "s": 1e6, "sec": 1e6}
_RATE_UNITS = {
    prefix + unit: factor * bits
    for prefix, factor in {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit, bits in (("bit", 1), ("bps", 8))
}
# For each key, this has the units that tc accepts, and the lab's unit into which they convert.
_UNITS: dict[str, tuple[dict[str, float], str]] = {
    "delay": (_TIME_UNITS, "us"),
    "jitter": (_TIME_UNITS, "us"),
    "loss": ({"": 1, "%": 1}, "%"),
    "rate": ({"": 1, **_RATE_UNITS}, "bit"),
}
_NUMBER = r"[\d.]\S*"
# This matches `delay 10ms`, `delay 10ms 2ms` (with jitter), `loss 5%` and `rate 1mbit`.
_TC_VALUE = re.compile(
    rf"\b(?:delay (?P<delay>{_NUMBER})(?: (?P<jitter>{_NUMBER}))?"
    rf"|loss (?:random )?(?P<loss>{_NUMBER})|rate (?P<rate>{_NUMBER}))"
)
# These words of a tc command need no note. Those in the second line are followed by a value.
_TC_IGNORED = re.compile(
    r"\b(qdisc|class|add|replace|change|root|netem|tbf|htb|hfsc|sc|ul)\b"
    r"|\b(dev|handle|parent|classid|default|burst|buffer|latency) \S+"
)


def link_impairments(ports: tuple[PortRecord, PortRecord], notes: list[str]) -> ImpairmentPair:
    """Return the impairment of each direction of the link between these two ports."""
    first, second = ports
    forward = _egress_impairment(first, notes)
    backward = _egress_impairment(second, notes)
    if (forward.loss == 1) == (backward.loss == 1):
        return forward, backward
    # A lab's link cannot lose every frame in one direction only.
    if forward.loss == 1:
        lossy_port = first
        forward = replace(forward, loss=0.0)
    else:
        lossy_port = second
        backward = replace(backward, loss=0.0)
    notes.append(f"left out the 100% loss of {lossy_port.name}, which is in one direction only")
    return forward, backward


def _egress_impairment(port: PortRecord, notes: list[str]) -> Impairment:
    impairment = Impairment()
    for key, text in _shaping_values(port, notes).items():
        try:
            impairment = impairment.with_override(key, _to_lab_units(key, text))
        except ValueError as error:
            notes.append(f"left out the {key} of {port.name}: {error}")
    if impairment.queue_packets and not impairment.rate:
        notes.append(f"the queue of {port.name} has no effect, because its link has no rate")
    return impairment


def _shaping_values(port: PortRecord, notes: list[str]) -> dict[str, str]:
    """Return the port's values as text: first Mininet's options, then each `tc` command in turn."""
    values = {_KEY_BY_MININET_OPTION[option]: text for option, text in port.shaping.items()}
    if "rate" in values:
        values["rate"] += "mbit"  # This is the unit of Mininet's `bw`.
    # With a filter, a value applies only to some of the traffic. A lab's link cannot do that.
    has_filter = any("filter" in line.split() for line in port.tc_commands)
    for line in port.tc_commands:
        if {"show", "list", "ls"} & set(line.split()):
            continue
        if line.startswith("qdisc del"):
            values = {}
        elif has_filter:
            notes.append(f"left out `tc {line}`")
        else:
            for match in _TC_VALUE.finditer(line):
                values |= {key: text for key, text in match.groupdict().items() if text}
            if unknown_words := _TC_IGNORED.sub("", _TC_VALUE.sub("", line)).split():
                notes.append(f"left out {' '.join(unknown_words)!r} in `tc {line}`")
    return values


def _to_lab_units(key: str, text: str) -> str:
    """Convert a value from tc's units to the lab's. Text that is not understood stays as it is."""
    if key not in _UNITS:
        return text
    units, lab_unit = _UNITS[key]
    match = re.fullmatch(
        r"(?P<number>\d*\.?\d+(?:e-?\d+)?)\.? *(?P<unit>\D*)", text.strip().lower()
    )
    if not match or match["unit"] not in units:
        return text
    value = float(match["number"]) * units[match["unit"]]
    return f"{value:f}{lab_unit}" if value else "0"
