"""Notes on what a script did that leaves no trace in addresses and routes."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from mininet import node as mininet_node

from lab.readback.inside import declared, tools
from lab.readback.inside.watch import OUTSIDE
from lab.text import listed

Commands = Mapping[tuple[str, str], str]

_CONFIGURING = {"ip", "ifconfig", "route", "arp", "vconfig"}
# What these do is read back, or lasts no longer than the script.
_HARMLESS = _CONFIGURING | {
    *[
        "sysctl",
        "ethtool",
        "mnexec",
        "ping",
        "ping6",
        "traceroute",
        "tracepath",
        "netstat",
        "ss",
        "ps",
        "pgrep",
        "kill",
        "wait",
    ],
    *[
        "echo",
        "printf",
        "cat",
        "ls",
        "grep",
        "egrep",
        "awk",
        "sed",
        "cut",
        "sort",
        "head",
        "tail",
        "tee",
        "tr",
        "wc",
        "which",
        "test",
        "[",
        "true",
    ],
    *[
        "cd",
        "pwd",
        "export",
        "unset",
        "set",
        "stty",
        "sleep",
        "clear",
        "date",
        "uname",
        "nproc",
        "telnet",
        "mount",
        "umount",
        "rm",
    ],
    *[
        "mkdir",
        "touch",
        "cp",
        "mv",
        "ln",
        "chmod",
        "chown",
        "for",
        "fi",
        "done",
        "esac",
        "mn",
        "killall",
        "pkill",
        "modprobe",
        "brctl",
        "tc",
    ],
    *tools.FIREWALLS,
    *tools.OPEN_VSWITCH,
}
_PREFIX = re.compile(
    r"sudo|nohup|exec|env|time|timeout|do|then|else|if|while|!|\w+=.*|-.*|[\d.]+s?"
)
_INTERPRETER = re.compile(r"python[\d.]*|(ba|da)?sh|source|\.|perl|java|service|systemctl")
_ROUTING_DAEMON = re.compile(r"zebra|quagga|frr|bird|ripd|ospfd|bgpd|isisd|babeld|vtysh|olsrd")
_SETTING = re.compile(r"\b(net\.[\w.-]+) *=|> */proc/sys/(\S+)|tee +/proc/sys/(\S+)")
_AS_IN_A_LAB = re.compile(r"ip_forward$|ipv4.*\.forwarding$|rp_filter$|disable_ipv6$")
_ERROR = re.compile(r"RTNETLINK|SIOC|Error|Cannot find|[Uu]sage|nknown|not found|No such|nvalid")


def of_commands(commands: Commands, calls: list[tools.Call], names: dict[int, str]) -> list[str]:
    """`names` has the node of each network namespace."""
    kinds: dict[str, list[str]] = {}
    for call in calls:
        if kind := _kind_of(call):
            kinds.setdefault(kind, []).append(names.get(call.namespace, OUTSIDE))
    notes = [f"left out {kind}, set by {listed(nodes)}" for kind, nodes in kinds.items()]
    programs: dict[str, list[str]] = {}
    for node, line in commands:
        for program in _programs(line):
            if program not in _HARMLESS:
                programs.setdefault(program, []).append(node)
    if programs:
        each = (f"{program} ({listed(nodes, 4)})" for program, nodes in programs.items())
        notes.append(
            f"left out these programs, which the key `commands` can start: {listed(each, 20)}"
        )
    settings = (
        "".join(m).replace("/", ".") for _, line in commands for m in _SETTING.findall(line)
    )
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
    notes = [f"left out the OpenFlow controller {listed(controllers)}; switches are plain bridges"]
    return notes * bool(controllers) + declared.options_left_out(options)


def nodes_with_routing_daemons(commands: Commands) -> set[str]:
    return {n for n, line in commands if any(map(_ROUTING_DAEMON.search, _programs(line)))}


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


def _programs(line: str) -> Iterator[str]:
    """A rough reading of a shell's line, which is enough to name what it starts."""
    line = re.sub(r"""\b(?:ba)?sh -c (['"])(.*)\1""", r"\2", line)
    bare = re.sub(r"""'[^']*'|"[^"]*"|\d*[<>]+&?\s*[^\s;&|]+|&>\S+|(^|\s)#.*""", " ", line)
    for command in re.split(r"[;&|\n(){}`]+", bare):
        words = [os.path.basename(word) for word in command.split() if not _PREFIX.fullmatch(word)]
        if words and words[0] != "$":
            yield " ".join(words[: 2 if _INTERPRETER.fullmatch(words[0]) else 1])[:60]


def _failures(commands: Commands) -> list[str]:
    failed = [
        f"in {node}, `{line.strip()}` failed, so it changes nothing: {errors[0].strip()}"
        for (node, line), output in commands.items()
        if _CONFIGURING.intersection(_programs(line)) and not re.search(r" (del|flush)|show", line)
        if (errors := [said for said in output.splitlines() if _ERROR.search(said)])
    ]
    more = [f"{len(failed) - 8} more commands failed"] if len(failed) > 8 else []
    return failed[:8] + more
