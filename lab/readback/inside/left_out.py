"""Notes on what a script did that leaves no trace in addresses and routes."""

import re
from collections.abc import Mapping
from typing import Any

from mininet import node as mininet_node
from mininet.link import TCIntf

from lab.readback.inside import declared, shell, tools
from lab.readback.inside.recorder import OUTSIDE
from lab.text import listed

Commands = Mapping[tuple[str, str], str]

_AS_IN_A_LAB = re.compile(r"ip_forward$|ipv4.*\.forwarding$|rp_filter$|disable_ipv6$")
_ERROR = re.compile(r"RTNETLINK|SIOC|Error|Cannot find|[Uu]sage|nknown|not found|No such|nvalid")


def of_commands(commands: Commands, calls: list[tools.Call], names: dict[int, str]) -> list[str]:
    """`names` has the node of each network namespace."""
    kinds: dict[str, list[str]] = {}
    for call in calls:
        if kind := _kind_of(call):
            is_for_switch = call.tool in tools.OPEN_VSWITCH
            where = OUTSIDE if is_for_switch else names.get(call.namespace, OUTSIDE)
            kinds.setdefault(kind, []).append(where)
    notes = [f"left out {kind}, set by {listed(nodes)}" for kind, nodes in kinds.items()]
    programs: dict[str, list[str]] = {}
    for node, line in commands:
        for program in shell.other_programs(line):
            programs.setdefault(program, []).append(node)
    if programs:
        each = (f"{program} ({listed(nodes, 4)})" for program, nodes in programs.items())
        notes.append(
            f"left out these programs, which the key `commands` can start: {listed(each, 20)}"
        )
    settings = (name for _, line in commands for name in shell.sysctls(line))
    if changed := [name for name in settings if not _AS_IN_A_LAB.search(name)]:
        notes.append(f"left out the sysctls {listed(changed)}")
    return notes + _failures(commands)


def of_classes(nodes: list[Any], links: list[Any]) -> list[str]:
    learning = (mininet_node.Controller, mininet_node.OVSController)
    controllers = [
        node.name
        for node in nodes
        if isinstance(node, mininet_node.Controller)
        and (type(node) not in learning or "controller" not in node.command)
    ]
    options = [key for link in links for end in (link.intf1, link.intf2) for key in end.params]
    for node in nodes:
        options += [
            key
            for key in ("cpu", "cores", "privateDirs")
            if node.params.get(key) not in (None, -1, [])
        ]
    notes = []
    if controllers:
        notes.append(
            f"left out the OpenFlow controller {listed(controllers)}; switches are plain bridges"
        )
    return notes + declared.options_left_out(options) + _shaping_that_mininet_ignores(links)


def _shaping_that_mininet_ignores(links: list[Any]) -> list[str]:
    ends = [end for link in links for end in (link.intf1, link.intf2)]
    plain = [e.name for e in ends if declared.shaping(e.params) and not isinstance(e, TCIntf)]
    notes = declared.shaping_without_tclink(plain)
    shaped = (end for end in ends if isinstance(end, TCIntf))
    if fast := [end.name for end in shaped if (end.params.get("bw") or 0) > end.bwParamMax]:
        notes.append(
            f"Mininet ignores a `bw` above {TCIntf.bwParamMax}, and the lab applies it anyway: "
            f"{listed(fast)}"
        )
    return notes


def _kind_of(call: tools.Call) -> str | None:
    words = set(call.arguments.split())
    only_looks = re.search(r"show|dump|list|get |^-[LSFXZ]|-t \w+ -[LSFXZ]|--flush", call.arguments)
    if call.tool in tools.FIREWALLS and not only_looks:
        return "NAT" if words & {"nat", "masquerade", "snat", "dnat"} else "firewall rules"
    if call.tool == "ovs-vsctl" and not only_looks:
        is_plain = words & {"add-br", "add-port", "del-br"} and "=" not in call.arguments
        return None if is_plain else "settings of Open vSwitch"
    if call.tool in tools.OPEN_VSWITCH and not only_looks:
        return "OpenFlow rules"
    return "`tc` batch files" if call.tool == "tc" and words & {"-b", "-batch"} else None


def _failures(commands: Commands) -> list[str]:
    failed = [
        f"in {node}, `{line.strip()}` failed in the sandbox, so it changes nothing: "
        f"{errors[0].strip()}"
        for (node, line), output in commands.items()
        if shell.configures(line) and not re.search(r" (del|flush)|show", line)
        if (errors := [said for said in output.splitlines() if _ERROR.search(said)])
    ]
    more = [f"{len(failed) - 8} more commands failed"] if len(failed) > 8 else []
    return failed[:8] + more
