"""This module writes notes about a script's actions that do not show in addresses or routes."""

import re
from collections.abc import Mapping
from typing import Any

from mininet import node as mininet_node
from mininet.link import TCIntf

from lab.common.text import join_unique
from lab.mininet_import.inside import shell, stub_programs, topo_reader
from lab.mininet_import.inside.recorder import NO_NODE

CommandOutputs = Mapping[tuple[str, str], str]
"""This holds the output of each command, by the node's name and the command line."""

# A sysctl is a setting of the kernel. Changes to these ones get no note.
_EXPECTED_SYSCTLS = re.compile(r"ip_forward$|ipv4.*\.forwarding$|rp_filter$|disable_ipv6$")
_MAX_FAILURE_NOTES = 8
# Mininet's `cmd` returns a command's output, but not its exit status. So a failed command can only
# be recognised by its wording. These words are not the lab's: they come from `ip`, `ifconfig`,
# `route`, `arp` and the shell. If those programs change their wording, only a note is lost.
_ERROR_OUTPUT = re.compile(
    r"RTNETLINK|SIOC|Error|Cannot find|[Uu]sage|nknown|not found|No such|nvalid"
)


def command_notes(
    commands: CommandOutputs,
    calls: list[stub_programs.ProgramCall],
    node_by_namespace: dict[int, str],
) -> list[str]:
    """Return notes about the script's commands whose effects the lab does not import."""
    return [
        *_stub_call_notes(calls, node_by_namespace),
        *_program_notes(commands),
        *_sysctl_notes(commands),
        *_failed_command_notes(commands),
    ]


def _stub_call_notes(
    calls: list[stub_programs.ProgramCall], node_by_namespace: dict[int, str]
) -> list[str]:
    features: dict[str, list[str]] = {}
    for call in calls:
        if feature := _feature_set_by(call):
            is_for_switch = call.tool in stub_programs.OPEN_VSWITCH
            where = NO_NODE if is_for_switch else node_by_namespace.get(call.namespace, NO_NODE)
            features.setdefault(feature, []).append(where)
    return [f"left out {name}, set by {join_unique(nodes)}" for name, nodes in features.items()]


def _program_notes(commands: CommandOutputs) -> list[str]:
    programs: dict[str, list[str]] = {}
    for node, line in commands:
        for program in shell.unknown_programs(line):
            programs.setdefault(program, []).append(node)
    if not programs:
        return []
    each = (f"{program} ({join_unique(nodes, 4)})" for program, nodes in programs.items())
    return [f"left out these programs, which the key `commands` can start: {join_unique(each, 20)}"]


def _sysctl_notes(commands: CommandOutputs) -> list[str]:
    names = (name for _, line in commands for name in shell.sysctls(line))
    changed = [name for name in names if not _EXPECTED_SYSCTLS.search(name)]
    return [f"left out the sysctls {join_unique(changed)}"] if changed else []


def class_notes(nodes: list[Any], links: list[Any]) -> list[str]:
    """Return notes about the controllers and the Mininet options that the lab does not import."""
    # Mininet's default controllers only make the switches learn MACs, as a Linux bridge does.
    default_controllers = (mininet_node.Controller, mininet_node.OVSController)
    controllers = [
        node.name
        for node in nodes
        if isinstance(node, mininet_node.Controller)
        and (type(node) not in default_controllers or "controller" not in node.command)
    ]
    options = [key for link in links for end in (link.intf1, link.intf2) for key in end.params]
    for node in nodes:
        options += [
            key
            for key in ("cpu", "cores", "privateDirs")
            if node.params.get(key) not in (None, -1, [])  # These are Mininet's defaults.
        ]
    notes = []
    if controllers:
        notes.append(
            f"left out the OpenFlow controller {join_unique(controllers)}; switches are "
            "plain bridges"
        )
    return notes + topo_reader.unsupported_option_notes(options) + _ignored_shaping_notes(links)


def _ignored_shaping_notes(links: list[Any]) -> list[str]:
    """Return notes about shaping options that Mininet ignores, but that the lab applies."""
    ends = [end for link in links for end in (link.intf1, link.intf2)]
    without_tclink = [
        e.name for e in ends if topo_reader.shaping(e.params) and not isinstance(e, TCIntf)
    ]
    notes = topo_reader.missing_tclink_notes(without_tclink)
    shaped = (end for end in ends if isinstance(end, TCIntf))
    if too_fast := [end.name for end in shaped if (end.params.get("bw") or 0) > end.bwParamMax]:
        notes.append(
            f"Mininet ignores a `bw` above {TCIntf.bwParamMax}, and the lab applies it anyway: "
            f"{join_unique(too_fast)}"
        )
    return notes


# These are subcommands such as `show`, `dump-flows` or `--list-rules`, and iptables's options such
# as -L and -F. A word such as "blacklist" must not match.
_ONLY_SHOWS_OR_CLEARS = re.compile(
    r"(^|\s)(--)?(show|dump|list|get|flush)(-\S+)?(\s|$)|^-[LSFXZ]|-t \w+ -[LSFXZ]"
)


def _feature_set_by(call: stub_programs.ProgramCall) -> str | None:
    """Name the feature that this call would have set up, or return None if it needs no note."""
    words = set(call.arguments.split())
    if call.tool == "tc" and words & {"-b", "-batch"}:
        return "`tc` batch files"
    if _ONLY_SHOWS_OR_CLEARS.search(call.arguments):
        return None
    if call.tool in stub_programs.FIREWALLS:
        return "NAT" if words & {"nat", "masquerade", "snat", "dnat"} else "firewall rules"
    if call.tool == "ovs-vsctl":
        is_plain = words & {"add-br", "add-port", "del-br"} and "=" not in call.arguments
        return None if is_plain else "settings of Open vSwitch"
    if call.tool in stub_programs.OPEN_VSWITCH:
        return "OpenFlow rules"
    return None


def _failed_command_notes(commands: CommandOutputs) -> list[str]:
    """Return notes about failed configuration commands, except those that delete or show."""
    notes = []
    for (node, line), output in commands.items():
        if not shell.is_configuration(line) or re.search(r" (del|flush)|show", line):
            continue
        if errors := [text for text in output.splitlines() if _ERROR_OUTPUT.search(text)]:
            notes.append(
                f"in {node}, `{line.strip()}` failed in the sandbox, so it changes nothing: "
                f"{errors[0].strip()}"
            )
    if len(notes) > _MAX_FAILURE_NOTES:
        more = len(notes) - _MAX_FAILURE_NOTES
        return [*notes[:_MAX_FAILURE_NOTES], f"{more} more commands failed"]
    return notes
