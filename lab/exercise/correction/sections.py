"""This module turns each section under a correction file's key `test` into goals.

`_READERS` has a function for each section, by its path of keys. Any other key is left out, and is
named in a note.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from ipaddress import ip_address, ip_interface
from typing import Any

from lab.common.yaml_reader import YamlValue
from lab.exercise import clients
from lab.exercise.correction import conditions, files
from lab.exercise.goals.condition import GoalCondition, node_named, whole_number
from lab.exercise.goals.reaching import (
    DoesNotReach,
    Reaches,
    WantedPage,
    parse_host,
    parse_url,
    parse_wanted_text,
)
from lab.exercise.goals.settings import HasAddress, Prints, parse_pattern, parse_prefix
from lab.exercise.state import AnyIp
from lab.topology.model import Topology

_MAX_AS = 0xFFFFFFFF
KeyPath = tuple[str, ...]


class CorrectionTests:
    """A CorrectionTests object reads the key `test`. It remembers what it has left out."""

    def __init__(self, test: YamlValue, topology: Topology) -> None:
        self.left_out: list[str] = []
        self._topology = topology
        self._sections = dict(self._find_sections(test, ()))
        self._owners = {
            address.address.ip: address.node
            for address in self._addresses(self._sections.get(("ip_mapping",)))
        }

    def conditions(self) -> Iterator[tuple[KeyPath, GoalCondition]]:
        for path, value in self._sections.items():
            read = _reader_for(path)
            assert read
            yield from ((path, condition) for condition in read(self, value))

    def _find_sections(
        self, value: YamlValue, path: KeyPath
    ) -> Iterator[tuple[KeyPath, YamlValue]]:
        seen = set()
        for key, inner in value.pairs():
            here = (*path, key.text())
            if here in seen:
                raise key.location.error(f"the key {key.text()!r} is given twice")
            seen.add(here)
            if _reader_for(here):
                yield here, inner
            elif here[:-1] == ("protocols",) or any(p[: len(here)] == here for p in _READERS):
                yield from self._find_sections(inner, here)
            else:
                self.left_out.append(".".join(("test", *here)))

    def _node(self, value: YamlValue) -> str:
        return node_named(value, self._topology)

    def _entries(self, value: YamlValue) -> Iterator[tuple[str, YamlValue]]:
        """Read a mapping from each node to a list, and yield each entry with its node."""
        for key, entries in value.pairs():
            node = self._node(key)
            yield from ((node, entry) for entry in entries.elements())

    def _fields(
        self, entry: YamlValue, *required: str, optional: KeyPath = ()
    ) -> dict[str, YamlValue]:
        fields = {key.text(): value for key, value in entry.pairs()}
        for key in required:
            if key not in fields:
                raise entry.location.error(f"this entry has no {key!r}")
        unknown = (key for key in fields if key not in (*required, *optional))
        self.left_out += (f"{key} in line {entry.location.line}" for key in unknown)
        return fields

    def _owner(self, value: YamlValue) -> tuple[str, AnyIp]:
        ip = value.parse_with(ip_address)
        if ip not in self._owners:
            raise value.location.error(f"ip_mapping must say which node has {ip}")
        return self._owners[ip], ip

    def _startup_files(self, value: YamlValue) -> Iterator[GoalCondition]:
        return (files.HasStartupFile(self._node(each)) for each in value.elements())

    def _ipv6(self, value: YamlValue) -> Iterator[GoalCondition]:
        return (files.HasOption(self._node(each), "ipv6", "true") for each in value.elements())

    def _sysctls(self, value: YamlValue) -> Iterator[GoalCondition]:
        return (files.HasOption(node, "sysctl", it.text()) for node, it in self._entries(value))

    def _addresses(self, value: YamlValue | None) -> Iterator[HasAddress]:
        for node, interfaces in value.pairs() if value else ():
            for key, address in interfaces.pairs():
                name = f"eth{key.text()}" if key.text().isdecimal() else key.text()
                yield HasAddress(self._node(node), address.parse_with(ip_interface), name)

    def _reachability(self, value: YamlValue) -> Iterator[GoalCondition]:
        for node, entry in self._entries(value):
            host = entry.parse_with(lambda text: parse_host(text.removeprefix("!")))
            kind = DoesNotReach if entry.text().startswith("!") else Reaches
            if isinstance(host, str):
                yield kind(node, None, 4, host)
            else:
                yield kind(node, self._owners.get(host), host.version, host)

    def _daemons(self, value: YamlValue) -> Iterator[GoalCondition]:
        return (conditions.RunsProcess(node, *_negated(it)) for node, it in self._entries(value))

    def _kernel_routes(self, value: YamlValue) -> Iterator[GoalCondition]:
        for node, entries in value.pairs():
            routes = {}
            for entry in entries.elements():
                prefix, *hops = [entry] if entry.is_text else entry.elements() or [entry]
                if prefix.parse_with(parse_prefix).version != 4:
                    raise prefix.location.error("kernel_routes has only IPv4")
                words = (hop.text() for each in hops for hop in each.elements())
                routes[prefix.parse_with(parse_prefix)] = frozenset(words)
            yield conditions.HasExactRoutes(self._node(node), routes)

    def _networks(self, value: YamlValue, daemon: str) -> Iterator[GoalCondition]:
        for node, entry in self._entries(value):
            yield conditions.HasConfigLine(node, daemon, f"network {entry.text()}")

    def _injections(self, value: YamlValue, daemon: str) -> Iterator[GoalCondition]:
        for node, entry in self._entries(value):
            source, is_wanted = _negated(entry)
            yield conditions.HasConfigLine(node, daemon, f"redistribute {source}", is_wanted)

    def _bgp_neighbours(self, value: YamlValue) -> Iterator[GoalCondition]:
        for key, entries in value.pairs():
            node, addresses = self._node(key), set()
            for fields in (self._fields(entry, "ip", "asn") for entry in entries.elements()):
                address, number = fields["ip"].text(), whole_number(fields["asn"], 1, _MAX_AS)
                addresses.add(address)
                yield conditions.HasBgpNeighbour(node, address, number, is_established=False)
                yield conditions.HasBgpNeighbour(node, address, number, is_established=True)
            yield conditions.HasNoOtherBgpNeighbour(node, frozenset(addresses))

    def _bgp_routes(self, value: YamlValue) -> Iterator[GoalCondition]:
        def select(prefix: str, shown: Any) -> str:
            return conditions.as_paths([route["path"] for route in shown["routes"][prefix]])

        for node, entry in self._entries(value):
            fields = self._fields(entry, "route", "aspath")
            prefix, paths = fields["route"].text(), fields["aspath"].elements()
            wanted = conditions.as_paths([" ".join(n.text() for n in p.elements()) for p in paths])
            subject = f"the list of AS paths to {prefix}"
            yield conditions.Shows(node, "bgpd", "ip bgp", subject, partial(select, prefix), wanted)

    def _ospf_neighbours(self, value: YamlValue) -> Iterator[GoalCondition]:
        def select(router_id: str, wanted: str, shown: Any) -> str:
            states = [str(each["converged"]) for each in shown["neighbors"][router_id]]
            return wanted if wanted.lower() in map(str.lower, states) else states[0]

        for node, entry in self._entries(value):
            fields = self._fields(entry, "router_id", optional=("state",))
            router_id = fields["router_id"].text()
            state = fields["state"].text() if "state" in fields else "Full"
            subject, pick = f"the OSPF neighbour {router_id}", partial(select, router_id, state)
            yield conditions.Shows(node, "ospfd", "ip ospf neighbor", subject, pick, state)

    def _ospf_routes(self, value: YamlValue) -> Iterator[GoalCondition]:
        def select(prefix: str, shown: Any) -> str:
            return "present" if prefix in shown.get("routes", shown) else "missing"

        for node, entry in self._entries(value):
            prefix = self._fields(entry, "route")["route"].text()
            subject, pick = f"OSPF's route to {prefix}", partial(select, prefix)
            yield conditions.Shows(node, "ospfd", "ip ospf route", subject, pick, "present")

    def _ospf_interfaces(self, value: YamlValue) -> Iterator[GoalCondition]:
        def select(interface: str, field: str, shown: Any) -> str:
            return str(shown["interfaces"][interface][field])

        for key, interfaces in value.pairs():
            show = partial(conditions.Shows, self._node(key), "ospfd", "ip ospf interface")
            for name, fields in interfaces.pairs():
                for field, wanted in fields.pairs():
                    pick = partial(select, name.text(), field.text())
                    yield show(f"OSPF's {field.text()} of {name.text()}", pick, wanted.text())

    def _local_servers(self) -> list[tuple[YamlValue, YamlValue]]:
        section = self._sections.get(("applications", "dns", "local_ns"))
        return section.pairs() if section else []

    def _authorities(self, value: YamlValue) -> Iterator[GoalCondition]:
        """Each server of a zone is asked about itself. All servers are asked about the root's."""
        for key, servers in value.pairs():
            zone = key.parse_with(clients.require_dns_question)
            for authority in servers.elements():
                asked = [authority]
                if zone == ".":
                    asked += [*servers.elements(), *(ip for ip, _ in self._local_servers())]
                for node, server in dict.fromkeys(map(self._owner, asked)):
                    yield conditions.KnowsAuthority(node, server, zone, self._owner(authority)[1])

    def _name_servers(self, value: YamlValue) -> Iterator[GoalCondition]:
        for server, nodes in value.pairs():
            for node in nodes.elements():
                yield conditions.UsesNameServer(self._node(node), server.parse_with(ip_address))

    def _records(self, value: YamlValue) -> Iterator[GoalCondition]:
        nodes = [self._node(n) for _, each in self._local_servers() for n in each.elements()]
        if not nodes:
            self.left_out.append("test.applications.dns.records, which needs local_ns")
        for kind, records in value.pairs():
            for key, allowed in records.pairs():
                name = key.parse_with(partial(clients.require_dns_question, kind=kind.text()))
                texts = tuple(
                    e.text() for e in ([allowed] if allowed.is_text else allowed.elements())
                )
                for node in dict.fromkeys(nodes):
                    yield conditions.GetsRecord(node, name, kind.text(), texts)

    def _pages(self, value: YamlValue) -> Iterator[GoalCondition]:
        for node, entry in self._entries(value):
            optional = ("method", "status_code", "body_contains", "regex_body")
            fields = self._fields(entry, "url", optional=optional)
            if fields["url"].text().startswith("https:"):
                self.left_out.append(f"the URL with HTTPS in line {entry.location.line}")
                continue
            page = WantedPage(fields["url"].parse_with(parse_url))
            if "method" in fields:
                page = page._replace(method=fields["method"].parse_with(_parse_method))
            if "status_code" in fields:
                page = page._replace(status=whole_number(fields["status_code"], 100, 599))
            patterns: list[re.Pattern[str] | None] = [None]
            if "regex_body" in fields:
                patterns.append(fields["regex_body"].parse_with(parse_pattern))
            if "body_contains" in fields:
                patterns.append(fields["body_contains"].parse_with(parse_wanted_text))
            yield from (Reaches(node, None).with_page(page._replace(pattern=p)) for p in patterns)

    def _commands(self, value: YamlValue) -> Iterator[GoalCondition]:
        for node, entry in self._entries(value):
            fields = self._fields(entry, "command", optional=("exit_code", "output", "regex_match"))
            command = fields["command"].text()
            if "exit_code" in fields:
                yield conditions.Exits(node, command, whole_number(fields["exit_code"], 0, 255))
            if "output" in fields:
                whole = re.compile(rf"\A{re.escape(fields['output'].text())}\Z")
                yield Prints(node, command, whole)
            if "regex_match" in fields:
                yield Prints(node, command, fields["regex_match"].parse_with(parse_pattern))


_SectionReader = Callable[[CorrectionTests, YamlValue], Iterator[GoalCondition]]
_READERS: Mapping[KeyPath, _SectionReader] = {
    ("requiring_startup",): CorrectionTests._startup_files,
    ("ipv6_enabled",): CorrectionTests._ipv6,
    ("sysctls",): CorrectionTests._sysctls,
    ("ip_mapping",): CorrectionTests._addresses,
    ("reachability",): CorrectionTests._reachability,
    ("daemons",): CorrectionTests._daemons,
    ("kernel_routes",): CorrectionTests._kernel_routes,
    ("protocols", "bgpd", "neighbors"): CorrectionTests._bgp_neighbours,
    ("protocols", "bgpd", "routes"): CorrectionTests._bgp_routes,
    ("protocols", "ospfd", "neighbors"): CorrectionTests._ospf_neighbours,
    ("protocols", "ospfd", "routes"): CorrectionTests._ospf_routes,
    ("protocols", "ospfd", "interfaces"): CorrectionTests._ospf_interfaces,
    ("applications", "dns", "authoritative"): CorrectionTests._authorities,
    ("applications", "dns", "local_ns"): CorrectionTests._name_servers,
    ("applications", "dns", "records"): CorrectionTests._records,
    ("applications", "http"): CorrectionTests._pages,
    ("custom_commands",): CorrectionTests._commands,
}
_READERS_FOR_ANY_DAEMON = {
    "networks": CorrectionTests._networks,
    "injections": CorrectionTests._injections,
}


def _reader_for(path: KeyPath) -> _SectionReader | None:
    match path:
        case ("protocols", daemon, key) if key in _READERS_FOR_ANY_DAEMON:
            return partial(_READERS_FOR_ANY_DAEMON[key], daemon=daemon)
    return _READERS.get(path)


def _negated(value: YamlValue) -> tuple[str, bool]:
    """Return a word without the `!` that negates it, and whether it is wanted."""
    return value.text().removeprefix("!"), not value.text().startswith("!")


def _parse_method(text: str) -> str:
    if not (text.isascii() and text.isalpha()):
        raise ValueError(f"expected a method of HTTP, such as GET, not {text!r}")
    return text.upper()
