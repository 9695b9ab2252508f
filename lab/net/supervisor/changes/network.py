"""This module takes a snapshot of a node's network, and writes the commands that change it."""

import contextlib
import os
import re
import shlex
import shutil
import stat
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lab.net.channel.calls import NodeChanges
from lab.net.supervisor import hostname, kernel_tables
from lab.net.supervisor.changes import shell
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.model import Node

Link = dict[str, Any]
"""This is one interface, as `ip -json -details address` describes it."""

_LABS_OWN_INTERFACE = re.compile(r"(impair|vlanmux)\d+")
_SYSCTL_PATTERNS = ("ipv4/*", "ipv[46]/conf/all/*", "ipv[46]/conf/default/*", "ipv[46]/conf/*/*")
_SYSCTL_IS_DERIVED = re.compile(r"ipv4/tcp_fastopen_key|ipv4/conf/all/forwarding|.*/mtu")
_IPTABLES_TABLE = re.compile(r"table ip6? (filter|nat|mangle|raw|security)")
# These are the types of interface that can be saved. Each has its main options with their defaults.
_DEFAULTS_BY_TYPE: dict[str, dict[str, object]] = {
    "bridge": {
        "stp_state": 0,
        "priority": 32768,
        "forward_delay": 1500,
        "hello_time": 200,
        "max_age": 2000,
        "ageing_time": 30000,
        "vlan_filtering": 0,
    },
    "vlan": {"id": None},
    "vxlan": {"id": None, "local": None, "remote": None, "port": None},
    "dummy": {},
}


@dataclass
class NetworkSnapshot:
    """A NetworkSnapshot has the settings of one network namespace."""

    links: dict[int, Link]
    """The key is the kernel's index, which stays the same when an interface is renamed."""
    sysctls: dict[str, str]
    addresses: list[str] = field(default_factory=list)
    routes: list[str] = field(default_factory=list)
    rules: list[str] = field(default_factory=list)
    neighbours: list[str] = field(default_factory=list)
    """Each entry of these four lists is an `ip` command that has `{}` in place of its verb."""
    leases: dict[str, str] = field(default_factory=dict)
    """These are the addresses that came from DHCP, by interface."""
    loaders: dict[str, str] = field(default_factory=dict)
    """This maps a firewall's table or a file to the shell command that loads it."""


def take_snapshot(
    node: Node, namespace: NodeNamespace, with_firewall: bool, rate_limited: Collection[str]
) -> NetworkSnapshot:
    """Read a node's settings. On the interfaces in `rate_limited`, the queue is the lab's own."""
    links = kernel_tables.ip_json(namespace, "-details", "address")
    snapshot = NetworkSnapshot(
        {k["ifindex"]: k for k in links if not _LABS_OWN_INTERFACE.fullmatch(k["ifname"])},
        _read_sysctls(namespace),
    )
    for link in snapshot.links.values():
        _add_addresses(snapshot, link)
        if link["ifname"] in rate_limited:
            link["qdisc"] = "noqueue"
    # A DHCP client adds its routes again, together with its address.
    routes = (route.split() for route in kernel_tables.static_routes(namespace, "table", "all"))
    snapshot.routes = [
        _command("route", words) for words in routes if snapshot.leases.keys().isdisjoint(words)
    ]
    for version in ("-4", "-6"):
        for line in namespace.output_of(["ip", version, "-Numeric", "rule"]).splitlines():
            preference, _, rule = line.partition(":")
            words = ["pref", preference, *rule.replace("[detached]", "").split()]
            snapshot.rules.append(_command(f"{version} rule", words))
    for entry in kernel_tables.ip_json(namespace, "neighbour", "show", "nud", "permanent"):
        if "lladdr" in entry and not entry["dst"].startswith("169.254."):  # Routers add those.
            words = [entry["dst"], "lladdr", entry["lladdr"], "dev", entry["dev"]]
            snapshot.neighbours.append(_command("neighbour", words))
    if with_firewall:
        snapshot.loaders |= _firewall_loaders(namespace)
    resolv_conf = hostname.private_file(node.hostname, "resolv.conf")
    if not node.machine and resolv_conf.exists():
        text = resolv_conf.read_text(errors="surrogateescape")
        snapshot.loaders["resolv.conf"] = shell.write_file("/etc/resolv.conf", text)
    return snapshot


def _command(subject: str, words: list[str]) -> str:
    return f"ip {subject} {{}} {shlex.join(words)}"


def _with_verb(verb: str, commands: list[str]) -> list[str]:
    return [command.replace("{}", verb, 1) for command in commands]


def _add_addresses(snapshot: NetworkSnapshot, link: Link) -> None:
    for address in link["addr_info"]:
        local, length = address["local"], address["prefixlen"]
        if address.get("dynamic"):
            if address["family"] == "inet":
                snapshot.leases[link["ifname"]] = local
        elif not kernel_tables.is_automatic(local):
            peer = address.get("address")
            words = [local, "peer", f"{peer}/{length}"] if peer else [f"{local}/{length}"]
            snapshot.addresses.append(_command("address", [*words, "dev", link["ifname"]]))


def _read_sysctls(namespace: NodeNamespace) -> dict[str, str]:
    """Return the settings that can be changed. Those for all interfaces come first."""
    values = {}
    root = Path("/proc/sys/net")
    with namespace.enter():
        for path in dict.fromkeys(p for pattern in _SYSCTL_PATTERNS for p in root.glob(pattern)):
            name = str(path.relative_to(root))
            with contextlib.suppress(OSError):  # It is a folder, or it cannot be read.
                if os.stat(path).st_mode & stat.S_IWUSR and not _SYSCTL_IS_DERIVED.fullmatch(name):
                    values[name] = " ".join(path.read_text().split())
    return values


def _firewall_loaders(namespace: NodeNamespace) -> dict[str, str]:
    loaders = {}
    for version in (4, 6):
        for variant, text in kernel_tables.firewall_rules(namespace, version).items():
            rules = re.sub(r"(?m)^#.*\n", "", text)
            rules = re.sub(r"(?m)^(:.*) \[\d+:\d+\]$", r"\1 [0:0]", rules)  # Reset the counters.
            for table, name in re.findall(r"(?ms)(^\*(\w+)$.*?^COMMIT$)", rules):
                loaders[f"{variant} {name}"] = shell.here_document(f"{variant}-restore", table)
    if shutil.which("nft"):
        for table in namespace.output_of(["nft", "list", "tables"]).splitlines():
            text = namespace.output_of(["nft", "--stateless", "list", *table.split()])
            # iptables keeps its rules in nftables too, in chains such as INPUT.
            if not (_IPTABLES_TABLE.fullmatch(table) and re.search(r"chain [A-Z]{5,} ", text)):
                loaders[table] = shell.here_document(
                    "nft -f -", f"add {table}\ndelete {table}\n{text}"
                )
    return loaders


def _unloader(key: str) -> str:
    """Return the command that removes a firewall's table, which has this key in `loaders`."""
    program, _, table = key.partition(" ")
    if program == "table":
        return shlex.join(["nft", "delete", *key.split()])
    return shell.here_document(f"{program}-restore", f"*{table}\nCOMMIT")


def add_changes(
    changes: NodeChanges, before: NetworkSnapshot, after: NetworkSnapshot, frr_configs: bytes
) -> None:
    """Add the commands that turn `before` into `after`.

    FRR adds and deletes the addresses that are in its configuration, before or after.
    """
    in_frr = re.findall(r"(?m)^ ip(?:v6)? address (\S+)", frr_configs.decode(errors="replace"))

    def without_frrs(commands: list[str]) -> list[str]:
        return [command for command in commands if set(in_frr).isdisjoint(command.split())]

    addresses = without_frrs(after.addresses)
    old_addresses = without_frrs(_only_in(before.addresses, after.addresses))
    released = _only_in(list(before.leases), list(after.leases))
    lines = changes.startup_lines
    lines += [shlex.join(["dhclient", "-r", interface]) for interface in released]
    lines += _with_verb("del", _only_in(before.neighbours, after.neighbours))
    lines += _with_verb("del", _only_in(before.rules, after.rules))
    lines += _with_verb("del", _only_in(before.routes, after.routes)[::-1])
    lines += _with_verb("del", old_addresses[::-1])
    lines += _link_commands(before.links, after.links, changes.left_out)
    lines += _sysctl_commands(before.sysctls, after.sysctls)
    if old_addresses or released:
        # Linux has deleted the routes and the addresses that depended on them.
        addresses = [address for address in addresses if " 127.0.0.1/8 " not in address]
        lines += _with_verb("replace", addresses + after.routes)
    else:
        lines += _with_verb("add", _only_in(addresses, before.addresses))
        lines += _with_verb("add", _only_in(after.routes, before.routes))
    lines += _with_verb("add", _only_in(after.rules, before.rules))
    lines += _with_verb("replace", _only_in(after.neighbours, before.neighbours))
    lines += [command for k, command in after.loaders.items() if command != before.loaders.get(k)]
    lines += map(_unloader, _only_in(list(before.loaders), list(after.loaders)))


def _only_in(commands: list[str], others: list[str]) -> list[str]:
    known = set(others)
    return [command for command in commands if command not in known]


def _link_commands(
    before: dict[int, Link], after: dict[int, Link], left_out: list[str]
) -> list[str]:
    """Return the commands that delete, make and change interfaces."""
    commands = [["del", "dev", link["ifname"]] for i, link in before.items() if i not in after]
    settings = []  # These come last, because a port needs its bridge.
    for index, link in after.items():
        name, kind = link["ifname"], link.get("linkinfo", {}).get("info_kind")
        old = before.get(index)
        if old is None and kind not in _DEFAULTS_BY_TYPE:
            left_out.append(f"the interface {name} is not saved, because its type is {kind}")
            continue
        if old is None:
            parent = ["link", link["link"]] if link.get("link") else []
            options = _changed_options(_DEFAULTS_BY_TYPE[kind], link)
            commands.append(["add", *parent, "name", name, "type", kind, *options])
            old = {"ifname": name, "flags": [], "mtu": 1500}
        else:
            if old["ifname"] != name:
                commands.append(["set", "dev", old["ifname"], "down"])
                commands.append(["set", "dev", old["ifname"], "name", name])
                old = {**old, "flags": []}
            if options := _changed_options(_options(old), link):
                commands.append(["set", "dev", name, "type", kind, *options])
        if words := list(_changed_settings(old, link)):
            settings.append(["set", "dev", name, *words])
        if link["qdisc"] not in ("noqueue", "noop", old.get("qdisc")):
            left_out.append(f"what `tc` has set on {name} is not saved")
    return [shlex.join(["ip", "link", *words]) for words in commands + settings]


def _options(link: Link) -> dict[str, object]:
    """Return the main options of an interface, which depend on its type."""
    info = link.get("linkinfo", {})
    keys, values = _DEFAULTS_BY_TYPE.get(info.get("info_kind"), {}), info.get("info_data", {})
    return {key: values[key] for key in keys if key in values}


def _changed_options(old: dict[str, object], link: Link) -> list[str]:
    words = []
    for key, value in _options(link).items():
        if value != old.get(key):
            words += ["dstport" if key == "port" else key, str(value)]
    return words


def _changed_settings(old: Link, new: Link) -> Iterator[str]:
    if old["mtu"] != new["mtu"]:
        yield from ("mtu", str(new["mtu"]))
    if new.get("linkinfo", {}).get("info_kind") == "veth" and old["address"] != new["address"]:
        yield from ("address", new["address"])
    if old.get("master") != new.get("master"):
        yield from ("master", new["master"]) if "master" in new else ("nomaster",)
    if ("UP" in old["flags"]) != ("UP" in new["flags"]):
        yield "up" if "UP" in new["flags"] else "down"


def _sysctl_commands(before: dict[str, str], after: dict[str, str]) -> Iterator[str]:
    changed = {name: value for name, value in after.items() if before.get(name, value) != value}
    # Linux copies these two settings to every interface.
    copied = {
        "ipv4/forwarding": changed.get("ipv4/ip_forward"),
        **{
            f"ipv6/{key}": changed.get(f"ipv6/conf/all/{key}")
            for key in ("forwarding", "disable_ipv6")
        },
    }
    # IPv6 is turned on last, because the other settings say how it starts.
    for name, value in sorted(changed.items(), key=lambda item: item[0].endswith("disable_ipv6")):
        family, *middle, key = name.split("/")
        is_copy = middle != ["conf", "all"] and copied.get(f"{family}/{key}") == value
        if not is_copy:
            # sysctl takes / in place of the dots, which an interface's name may have too.
            path = f"net/{name}" if "." in name else f"net.{name.replace('/', '.')}"
            yield shlex.join(["sysctl", "-q", "-w", f"{path}={value}"])
