"""This module asks BIRD about its neighbours and its timers, through the socket of birdc."""

import re

from lab.convergence.daemons import BGP, OSPF, RIP, DaemonPeer, DaemonReport, ProtocolInterface
from lab.net.supervisor.machines.running import RunningMachine

_END_OF_ANSWER = rb"\n\d{4} [^\n]*\n"
"""A space after the number marks the last line. Only the greeting's line is like that too."""
_OSPF_NEIGHBOUR = r"(?m)^([\d.]+)\s+\d+\s+([\w-]+).*\s(\S+) *$"
_LOCAL_PROTOCOLS = ("Device", "Kernel", "Direct", "Static", "Pipe")
"""These protocols exchange no messages with another router."""
_MIN_LSA_SECONDS = 5
"""BIRD sends a new version of an LSA at most this often (MinLSInterval in RFC 2328)."""
_OSPF_TICK_SECONDS = 1
_RIP_TRIGGERED_SECONDS = 5
_BGP_QUIET_SECONDS = 6
"""BIRD waits 5 s before it opens a session."""


def _show(machine: RunningMachine, command: str) -> str:
    """Return BIRD's answer to a command, without the numbers with which its lines begin."""
    answer = machine.ask("/run/bird/bird.ctl", f"show {command}\n".encode(), _END_OF_ANSWER)
    _greeting, *lines, _last = answer.decode(errors="replace").splitlines(keepends=True)
    return "".join(re.sub(r"^(\d{4}-| )", "", line) for line in lines)


def ask(machine: RunningMachine, report: DaemonReport) -> None:
    for line in _show(machine, "protocols").splitlines()[1:]:  # The first line is a heading.
        name, protocol, _table, state, *_ = line.split()
        if protocol in _LOCAL_PROTOCOLS or state == "down":
            continue
        if protocol == "OSPF":
            _ask_ospf(machine, name, report)
        elif protocol == "RIP":
            _ask_rip(machine, name, report)
        elif protocol == "BGP":
            _ask_bgp(machine, name, report)
        else:
            report.add_unknown(protocol)


def _numbers_after(label: str, text: str) -> list[int]:
    return [int(number) for number in re.findall(rf"{label}\s*(\d+)", text)]


def _word_after(label: str, text: str) -> str:
    return next(iter(text.partition(label)[2].split()), "")


def _ask_ospf(machine: RunningMachine, name: str, report: DaemonReport) -> None:
    for interface in _show(machine, f"ospf interface {name}").split("\nInterface ")[1:]:
        where, is_passive = interface.split()[0], "(stub)" in interface
        (hello,), (dead,) = (_numbers_after(f"{t} timer:", interface) for t in ("Hello", "Dead"))
        settings = {
            "area": _word_after("Area:", interface),
            "hello interval": f"{hello} s",
            "dead interval": f"{dead} s",
            "network type": _word_after("Type:", interface).replace("ptp", "point-to-point"),
        }
        cost = sum(_numbers_after("Cost:", interface))
        report.interfaces.append(ProtocolInterface(OSPF, where, is_passive, settings, cost))
        if is_passive:
            continue
        report.add_timers(max(hello, _MIN_LSA_SECONDS) + 2 * _OSPF_TICK_SECONDS, dead)
        if "State: Waiting" in interface:
            report.busy.append(f"OSPF waits before it elects a designated router on {where}")
    neighbours = _show(machine, f"ospf neighbors {name}")
    for router_id, state, address in re.findall(_OSPF_NEIGHBOUR, neighbours):
        report.state.append((router_id, state))
        report.peers.append(DaemonPeer(OSPF, address, state))
        if state not in ("Full", "2-Way"):
            report.busy.append(f"the OSPF neighbour {router_id} is in the state {state}")


def _ask_rip(machine: RunningMachine, name: str, report: DaemonReport) -> None:
    # BIRD has no command that shows RIP's timers, so they come from its configuration.
    config = machine.read_text("/etc/bird/bird.conf")
    update = max(_numbers_after("update time", config), default=30)
    timeout = max(_numbers_after("timeout time", config), default=180)
    report.rip_update, report.rip_timeout = update, timeout
    report.add_timers(max(update, _RIP_TRIGGERED_SECONDS) + 1, timeout)
    report.state.append(_update_counts(_show(machine, f"protocols all {name}")))
    for where in re.findall(r"(?m)^(\S+) +Up ", _show(machine, f"rip interfaces {name}")):
        report.interfaces.append(ProtocolInterface(RIP, where, False, {}))


def _ask_bgp(machine: RunningMachine, name: str, report: DaemonReport) -> None:
    details = _show(machine, f"protocols all {name}")
    address, state = _word_after("Neighbor address:", details), _word_after("BGP state:", details)
    local, remote = (sum(_numbers_after(f"{end} AS:", details)) for end in ("Local", "Neighbor"))
    report.peers.append(DaemonPeer(BGP, address.partition("%")[0], state, local, remote))
    if state == "Established":
        (hold,) = _numbers_after(r"Hold timer:\s*[\d.]+/", details)
        report.add_timers(_BGP_QUIET_SECONDS, hold)
        report.state.append(_update_counts(details))
    else:
        report.add_timers(_BGP_QUIET_SECONDS, 0)
        report.doubts.append(f"the BGP session {name} is not established, but may be later")


def _update_counts(details: str) -> list[str]:
    """Return how many new or changed routes a protocol has accepted, and how many withdrawals."""
    return re.findall(r"Import (?:updates|withdraws):.*\s(\d+)$", details, re.MULTILINE)
