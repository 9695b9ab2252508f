"""This module asks FRR's daemons about their neighbours and their timers.

It uses each daemon's own socket, as vtysh does. Starting vtysh for each question would be slow.
"""

import json
import re
from typing import Any

from lab.convergence.daemons import BGP, OSPF, RIP, DaemonPeer, DaemonReport, ProtocolInterface
from lab.net.supervisor.machines.running import PROBLEMS_FILE, RunningMachine

CHECK_FRR_CONFIG = (
    "[ ! -s /etc/frr/frr.conf ] || vtysh --dryrun --inputfile /etc/frr/frr.conf 2>&1 | "
    f"sed -n '/./s/^/FRR leaves out a part of its configuration: /p' | tee -a {PROBLEMS_FILE}"
)
"""This shell command reports the lines that FRR does not understand, which FRR itself does not."""
_END_OF_ANSWER = rb"(?:[^\0]|\0{4})\0\0\0."
"""An answer ends in three zeros and a status. That to `enable` has nothing before them."""
_RIP_TRIGGERED_SECONDS = 5
_BGP_QUIET_SECONDS = 6
"""FRR waits 5 s before it applies a changed route map."""


def _show(machine: RunningMachine, daemon: str, command: str) -> str:
    question = f"enable\0show {command}\0".encode()
    answers = machine.ask(f"/run/frr/{daemon}.vty", question, _END_OF_ANSWER)
    return answers[4:-4].decode(errors="replace")


def _show_json(machine: RunningMachine, daemon: str, command: str) -> Any:
    """Return a daemon's answer. One whose protocol is not configured answers with no JSON."""
    text = _show(machine, daemon, f"{command} json")
    return json.loads(text) if text.lstrip().startswith("{") else {}


def ask_rip(machine: RunningMachine, report: DaemonReport) -> None:
    status = _show(machine, "ripd", "ip rip status")
    if timers := re.search(r"every (\d+) seconds.*Timeout after (\d+)", status, re.DOTALL):
        update, timeout = map(int, timers.groups())
        report.rip_update, report.rip_timeout = update, timeout
        # FRR makes each period up to a quarter longer at random. It also pauses between changes.
        report.add_timers(quiet=max(1.25 * update, _RIP_TRIGGERED_SECONDS) + 1, dead=timeout)
        report.state.append(_show_rip_metrics(machine))
        table, _, rest = status.partition("Key-chain")[2].partition("Routing for Networks")
        passive = rest.partition("Passive Interface(s):")[2].partition("Routing Info")[0].split()
        for name in re.findall(r"(?m)^ +(\S+) +\d", table):
            report.interfaces.append(ProtocolInterface(RIP, name, name in passive, {}))


def _show_rip_metrics(machine: RunningMachine) -> list[list[str]]:
    """Return the prefix, next hop and metric of each learned route. Linux has no metric of RIP."""
    lines = _show(machine, "ripd", "ip rip").splitlines()
    return [line.split()[1:4] for line in lines if line.startswith("R(")]


def ask_ospf(machine: RunningMachine, report: DaemonReport) -> None:
    process = _show_json(machine, "ospfd", "ip ospf")
    if not process:
        return
    report.ospf_id = process["routerId"]
    # A change may wait for the pause between two LSAs, and then for the next SPF calculation.
    delay = (process["lsaMinIntervalMsecs"] + process["holdtimeMinMsecs"]) / 1000
    if "spfTimerDueInMsecs" in process:
        report.busy.append("OSPF is about to compute its routes again")
    for name, interface in _show_json(machine, "ospfd", "ip ospf interface")["interfaces"].items():
        if interface.get("state") in (None, "Down", "Loopback"):
            continue
        settings = {
            "area": interface["area"],
            "hello interval": f"{interface['timerMsecs'] / 1000:g} s",
            "dead interval": f"{interface['timerDeadSecs']} s",
            "network type": interface["networkType"]
            .lower()
            .replace("pointopoint", "point-to-point"),
        }
        is_passive = bool(interface.get("timerPassiveIface"))
        report.interfaces.append(
            ProtocolInterface(OSPF, name, is_passive, settings, interface["cost"])
        )
        if is_passive:
            continue
        report.add_timers(interface["timerMsecs"] / 1000 + delay + 0.5, interface["timerDeadSecs"])
        report.state.append((name, interface["state"]))
        if interface["state"] == "Waiting":
            report.busy.append(f"OSPF waits before it elects a designated router on {name}")
    neighbours = _show_json(machine, "ospfd", "ip ospf neighbor").get("neighbors", {})
    for router_id, adjacencies in neighbours.items():
        for adjacency in adjacencies:
            state, _, _role = adjacency.get("nbrState", adjacency.get("state")).partition("/")
            report.state.append((router_id, state))
            address = adjacency.get("ifaceAddress", adjacency.get("address"))
            report.peers.append(DaemonPeer(OSPF, address, state))
            if state not in ("Full", "2-Way"):
                report.busy.append(f"the OSPF neighbour {router_id} is in the state {state}")
            elif adjacency.get("linkStateRetransmissionListCounter"):
                report.busy.append(f"the OSPF neighbour {router_id} has not confirmed every LSA")


def ask_bgp(machine: RunningMachine, report: DaemonReport) -> None:
    for address, peer in _show_json(machine, "bgpd", "bgp neighbors").items():
        state = peer["bgpState"]
        families = peer.get("addressFamilyInfo", {}).values()
        lacks_policy = any(key.endswith("EbgpRequiresPolicy") for each in families for key in each)
        numbers = peer["localAs"], peer["remoteAs"]
        ipv4 = peer.get("addressFamilyInfo", {}).get("ipv4Unicast", {})
        maps = (ipv4.get(f"routeMapFor{way}Advertisements", "") for way in ("Incoming", "Outgoing"))
        report.peers.append(
            DaemonPeer(BGP, address, state, *numbers, lacks_policy, bool(families), *maps)
        )
        pause = peer.get("minBtwnAdvertisementRunsTimerMsecs", 0) / 1000
        if state == "Established":
            report.add_timers(_BGP_QUIET_SECONDS + pause, peer["bgpTimerHoldTimeMsecs"] / 1000)
            counts = peer["messageStats"]
            report.state.append((address, counts["updatesSent"], counts["updatesRecv"]))
        else:
            # Such a session moves between several states for as long as its other end is wrong.
            report.add_timers(_BGP_QUIET_SECONDS, 0)
            report.doubts.append(
                f"the BGP session with {address} is not established, but may be later"
            )


def ask_bgp_policies(machine: RunningMachine, report: DaemonReport) -> None:
    """Add what explains a missing route. The report must have its BGP sessions already."""
    if routes := _show_json(machine, "bgpd", "bgp ipv4 regexp ^$"):  # These have no AS path yet.
        report.own_bgp_prefixes = list(routes.get("routes", ()))
    if used := {name for p in report.peers for name in (p.route_map_in, p.route_map_out) if name}:
        report.broken_route_maps = _broken_route_maps(machine, used)


def _broken_route_maps(machine: RunningMachine, names: set[str]) -> dict[str, str]:
    """Find the route maps with a misspelt name. FRR accepts those without a warning."""
    route_maps = _show_json(machine, "bgpd", "route-map").get("BGP")
    prefix_lists = _show_json(machine, "bgpd", "ip prefix-list").get("BGP")
    if route_maps is None or prefix_lists is None:  # This version of FRR has another format.
        return {}
    broken = dict.fromkeys(names - route_maps.keys(), "does not exist")
    for name in names & route_maps.keys():
        for clause in (each for rule in route_maps[name]["rules"] for each in rule["matchClauses"]):
            kind, _, prefix_list = clause.rpartition(" ")
            if kind == "ip address prefix-list" and prefix_list not in prefix_lists:
                broken[name] = f"matches the prefix list {prefix_list}, which does not exist"
    return broken
