"""Notes on what a script did that leaves no trace in addresses and routes."""

import re
from collections.abc import Mapping
from typing import Any

from mininet import node as mininet_node
from mininet.link import TCIntf

from lab.common.text import join_unique
from lab.mininet_import.inside import shell, stub_programs, topo_reader
from lab.mininet_import.inside.recorder import NO_NODE

CommandOutputs = Mapping[tuple[str, str], str]

_EXPECTED_SYSCTLS = re.compile(r"ip_forward$|ipv4.*\.forwarding$|rp_filter$|disable_ipv6$")
_ERROR = re.compile(r"RTNETLINK|SIOC|Error|Cannot find|[Uu]sage|nknown|not found|No such|nvalid")


def command_notes(
    commands: CommandOutputs, calls: list[stub_programs.ProgramCall], names: dict[int, str]
) -> list[str]:
    """`names` has the node of each network namespace."""
    kinds: dict[str, list[str]] = {}
    for call in calls:
        if kind := _kind_of(call):
            is_for_switch = call.tool in stub_programs.OPEN_VSWITCH
            where = NO_NODE if is_for_switch else names.get(call.namespace, NO_NODE)
            kinds.setdefault(kind, []).append(where)
    notes = [f"left out {kind}, set by {join_unique(nodes)}" for kind, nodes in kinds.items()]
    programs: dict[str, list[str]] = {}
    for node, line in commands:
        for program in shell.unknown_programs(line):
            programs.setdefault(program, []).append(node)
    if programs:
        each = (f"{program} ({join_unique(nodes, 4)})" for program, nodes in programs.items())
        notes.append(
            f"left out these programs, which the key `commands` can start: {join_unique(each, 20)}"
        )
    settings = (name for _, line in commands for name in shell.sysctls(line))
    if changed := [name for name in settings if not _EXPECTED_SYSCTLS.search(name)]:
        notes.append(f"left out the sysctls {join_unique(changed)}")
    return notes + _failures(commands)


def class_notes(nodes: list[Any], links: list[Any]) -> list[str]:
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
            f"left out the OpenFlow controller {join_unique(controllers)}; switches are "
            "plain bridges"
        )
    return (
        notes + topo_reader.unsupported_option_notes(options) + _shaping_that_mininet_ignores(links)
    )


def _shaping_that_mininet_ignores(links: list[Any]) -> list[str]:
    ends = [end for link in links for end in (link.intf1, link.intf2)]
    plain = [e.name for e in ends if topo_reader.shaping(e.params) and not isinstance(e, TCIntf)]
    notes = topo_reader.missing_tclink_notes(plain)
    shaped = (end for end in ends if isinstance(end, TCIntf))
    if fast := [end.name for end in shaped if (end.params.get("bw") or 0) > end.bwParamMax]:
        notes.append(
            f"Mininet ignores a `bw` above {TCIntf.bwParamMax}, and the lab applies it anyway: "
            f"{join_unique(fast)}"
        )
    return notes


def _kind_of(call: stub_programs.ProgramCall) -> str | None:
    words = set(call.arguments.split())
    only_looks = re.search(r"show|dump|list|get |^-[LSFXZ]|-t \w+ -[LSFXZ]|--flush", call.arguments)
    if call.tool in stub_programs.FIREWALLS and not only_looks:
        return "NAT" if words & {"nat", "masquerade", "snat", "dnat"} else "firewall rules"
    if call.tool == "ovs-vsctl" and not only_looks:
        is_plain = words & {"add-br", "add-port", "del-br"} and "=" not in call.arguments
        return None if is_plain else "settings of Open vSwitch"
    if call.tool in stub_programs.OPEN_VSWITCH and not only_looks:
        return "OpenFlow rules"
    return "`tc` batch files" if call.tool == "tc" and words & {"-b", "-batch"} else None


def _failures(commands: CommandOutputs) -> list[str]:
    failed = [
        f"in {node}, `{line.strip()}` failed in the sandbox, so it changes nothing: "
        f"{errors[0].strip()}"
        for (node, line), output in commands.items()
        if shell.is_configuration(line) and not re.search(r" (del|flush)|show", line)
        if (errors := [said for said in output.splitlines() if _ERROR.search(said)])
    ]
    more = [f"{len(failed) - 8} more commands failed"] if len(failed) > 8 else []
    return failed[:8] + more
