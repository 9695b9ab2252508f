"""Delay, loss and rate, from the options of a Mininet link and from a script's `tc` commands."""

import re
from dataclasses import replace

from lab.mininet_import.record import PortRecord
from lab.topology.impairment import Impairment, ImpairmentPair

_KEYS = {"bw": "rate", "delay": "delay", "jitter": "jitter", "loss": "loss"}
_TIME_UNITS = {"": 1, "us": 1, "usec": 1, "ms": 1e3, "msec": 1e3, "s": 1e6, "sec": 1e6}
_RATE_UNITS = {
    prefix + unit: factor * bits
    for prefix, factor in {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit, bits in (("bit", 1), ("bps", 8))
}
# tc's units, and for each key the one of ours to which they convert.
_UNITS: dict[str, tuple[dict[str, float], str]] = {
    "delay": (_TIME_UNITS, "us"),
    "jitter": (_TIME_UNITS, "us"),
    "loss": ({"": 1, "%": 1}, "%"),
    "rate": ({"": 1, **_RATE_UNITS}, "bit"),
}
_NUMBER = r"[\d.]\S*"
_TC = re.compile(
    rf"\b(?:delay (?P<delay>{_NUMBER})(?: (?P<jitter>{_NUMBER}))?"
    rf"|loss (?:random )?(?P<loss>{_NUMBER})|rate (?P<rate>{_NUMBER}))"
)
_TC_IGNORED = re.compile(
    r"\b(qdisc|class|add|replace|change|root|netem|tbf|htb|hfsc|sc|ul)\b"
    r"|\b(dev|handle|parent|classid|default|burst|buffer|latency) \S+"
)


def link_impairments(ports: tuple[PortRecord, PortRecord], notes: list[str]) -> ImpairmentPair:
    there, back = _leaving(ports[0], notes), _leaving(ports[1], notes)
    if (there.loss == 1) == (back.loss == 1):
        return there, back
    notes.append(f"left out that {ports[back.loss == 1].name} loses everything, one way only")
    return replace(there, loss=there.loss % 1), replace(back, loss=back.loss % 1)


def _leaving(port: PortRecord, notes: list[str]) -> Impairment:
    given = {_KEYS[key]: text for key, text in port.shaping.items()}
    if "rate" in given:
        given["rate"] += "mbit"
    by_class = any("filter" in line.split() for line in port.tc_commands)
    for line in (
        line for line in port.tc_commands if not {"show", "list", "ls"} & set(line.split())
    ):
        if re.match(r"qdisc del", line):
            given = {}
            continue
        if not by_class:
            given |= {k: v for m in _TC.finditer(line) for k, v in m.groupdict().items() if v}
        if by_class or (rest := _TC_IGNORED.sub("", _TC.sub("", line)).split()):
            notes.append(f"left out {'' if by_class else repr(' '.join(rest)) + ' in '}`tc {line}`")
    way = Impairment()
    for key, text in given.items():
        try:
            way = way.with_override(key, _in_our_units(key, text))
        except ValueError as error:
            notes.append(f"left out the {key} of {port.name}: {error}")
    return way


def _in_our_units(key: str, text: str) -> str:
    units, ours = _UNITS[key]
    match = re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?)\.? *(\D*)", text.strip().lower())
    if not match or match[2] not in units:
        return text
    return f"{value:f}{ours}" if (value := float(match[1]) * units[match[2]]) else "0"
