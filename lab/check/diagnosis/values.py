"""A frame came, and is wrong. Its wrong values say where they were taken from."""

from collections.abc import Iterator, Sequence

from lab.check.diagnosis import checksums, contents, way_in
from lab.check.diagnosis.trials import Trials
from lab.check.diagnosis.words import listed, sentence
from lab.check.harness.failure import WrongFields
from lab.check.kinds.ipv4.bench import Bench, is_traffic
from lab.check.kinds.ipv4.checks.steps import EXPIRED
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST
from lab.check.results import ERRORS, HOSTS, Finding

_REPLY, _REQUEST = "ARP reply", "ARP request"
_FORWARDED, _WAITED = "forwarded packet", "packet that waited for ARP"
_ECHO, _ERROR = "echo reply", "ICMP error"
_FAMILY = {_REPLY: "arp", _REQUEST: "arp", _ECHO: "icmp", _ERROR: "icmp"}
_NAMES = {
    "Ether.dst": "destination MAC",
    "Ether.src": "source MAC",
    "Ether.type": "EtherType",
    "ARP.hwtype": "hardware type",
    "ARP.ptype": "protocol type",
    "ARP.hwlen": "length of a MAC",
    "ARP.plen": "length of an address",
    "ARP.op": "opcode",
    "ARP.hwsrc": "sender MAC",
    "ARP.psrc": "sender address",
    "ARP.hwdst": "target MAC",
    "ARP.pdst": "target address",
    "IP.version": "IP version",
    "IP.ihl": "header length",
    "IP.frag": "fragment offset",
    "IP.proto": "protocol",
    "IP.src": "source address",
    "IP.dst": "destination address",
    "IP.ttl": "TTL",
    "IP.checksum": "IP checksum",
    "ICMP.type": "ICMP type",
    "ICMP.code": "ICMP code",
    "ICMP.checksum": "ICMP checksum",
    "ICMP.id": "identifier",
    "ICMP.seq": "sequence number",
    "ICMP.unused": "unused field",
}
_CHECKSUM_RULES = {
    "IP.checksum": "Set every other field, zero this one, "
    "sum the header alone with each carry added "
    "back, and store the result in network byte order (RFC 791 3.1).",
    "ICMP.checksum": "Zero the field, sum the whole ICMP message with its data, and store the "
    "result in network byte order (RFC 792).",
}
_WHOLE_HEADER = "A new packet needs every field of its header set: version 4, header length 5."
_LENGTHS = (
    "The IP length counts the IP header and all that follows it, in network byte order. "
    "The frame is 14 bytes longer."
)
_NEW_ETHERNET = "The destination is the next hop's MAC, and the source the outgoing interface's."
_RULES = {
    "Ether.type": "It is 0x0800 for IP and 0x0806 for ARP, in network byte order.",
    **dict.fromkeys(
        ("ARP.hwtype", "ARP.ptype", "ARP.hwlen", "ARP.plen"),
        "ARP starts with hardware type 1, protocol type 0x0800, and the lengths 6 and 4. "
        "The types are in network byte order, and a length is one byte.",
    ),
}
_RULES_FOR_A_REQUEST = {
    "ARP.op": "A request has opcode 1, in network byte order.",
    "ARP.pdst": "A request asks for the route's next hop, in network byte order.",
}
_RULES_FOR_ITS_OWN = {
    "Ether.dst": "The frame goes to the neighbour that leads back to the sender.",
    "IP.version": _WHOLE_HEADER,
    "IP.ihl": _WHOLE_HEADER,
    "IP.frag": "The flags and the offset share two bytes, which are 0 in a new packet, or with "
    "DF 0x4000 in network byte order.",
    "IP.proto": "ICMP is protocol 1, whatever packet it answers. The field is one byte.",
    "IP.ttl": "A new packet starts with a TTL of its own, such as 64.",
    "IP.src": "The packet is from one of the router's own addresses, to the one that caused it.",
    "ICMP.id": "A reply has the identifier and the sequence number of its request (RFC 792).",
}
_HOSTS_IGNORE = {"Ether.src", "ARP.hwdst", "ICMP.unused", "ICMP.code", "IP.tos", "IP.id"}


def explain(failure: WrongFields, bench: Bench, trials: Trials) -> list[Finding]:
    frame = Frame(failure.interface, failure.data)
    if not is_traffic(frame):
        return []
    return list(_Case(failure, frame, bench, trials).findings())


class _Case:
    def __init__(self, failure: WrongFields, frame: Frame, bench: Bench, trials: Trials) -> None:
        self._failure, self._frame, self._bench, self._trials = failure, frame, bench, trials
        self._wrong = dict(failure.wrong)
        if "IP.version" in self._wrong:  # they share a byte
            self._wrong.pop("IP.ihl", None)
        self._shown = {name: (due, got) for name, due, got in failure.fields}
        self._kind, self._cause = _kind_and_cause(frame.as_meant, bench)

    def findings(self) -> Iterator[Finding]:
        """Each takes the fields that it explains out of `_wrong`."""
        if self._kind in (_REPLY, _REQUEST) and (size := len(self._frame.data)) < 42:
            does = f"Your router's {self._kind} is a frame of only {size} bytes."
            rule = "The frame has 14 bytes of Ethernet header and 28 of ARP: 42 in all."
            yield self._finding(
                list(self._wrong), "cut", does, rule, "The last fields are missing."
            )
        yield from self._length()
        yield from self._pairs()
        while self._wrong:
            name = next(iter(self._wrong))
            if name.endswith(".checksum"):
                yield self._checksum(name)
            elif name in ("IP.body", "ICMP.data"):
                yield self._data(name)
            else:
                yield self._field(name)

    def _length(self) -> Iterator[Finding]:
        """A wrong length makes the ICMP checksum and the data look wrong too."""
        follows = [name for name in ("IP.len", "ICMP.checksum", "ICMP.data") if name in self._wrong]
        if (
            self._kind in (_ECHO, _ERROR)
            and follows
            and (found := contents.length(self._frame, self._cause))
        ):
            says = int.from_bytes(self._frame.data[16:18], "big")
            yield self._finding(
                follows,
                f"length/{found[0]}",
                f"Your router's {self._kind} {found[1]}.",
                _LENGTHS,
                f"The frame has {len(self._frame.data)} bytes, and its IP length says {says}.",
            )

    def _pairs(self) -> Iterator[Finding]:
        frame, cause = self._frame, self._cause
        for pair in (
            ("Ether.dst", "Ether.src"),
            ("IP.src", "IP.dst"),
            ("ARP.psrc", "ARP.pdst"),
            ("ARP.hwsrc", "ARP.hwdst"),
            ("ARP.hwlen", "ARP.plen"),
        ):
            wrong = [name for name in pair if name in self._wrong]
            if len(wrong) < (1 if pair[0] == "Ether.dst" else 2):  # some checks look at one MAC
                continue
            opposite = dict(zip(pair, map(frame.field, pair[::-1]), strict=True))
            both = f"the {listed([_NAMES[name] for name in pair])}"
            if cause and all(frame.field(name) == cause.field(name) for name in pair):
                yield self._finding(
                    wrong,
                    f"{pair[0]}/kept",
                    f"Your router's {self._kind} keeps {both} of the frame that came in.",
                )
            elif all(self._wrong[name] == opposite[name] for name in wrong):
                yield self._finding(
                    wrong,
                    f"{pair[0]}/swapped",
                    f"Your router's {self._kind} has {both} the wrong way round.",
                )

    def _checksum(self, name: str) -> Finding:
        key, meaning = checksums.explain(name, self._frame, self._cause) or ("unknown", "is wrong")
        does = f"In your router's {self._kind}, the {_NAMES[name]} {meaning}."
        return self._finding([name], f"{name}/{key}", does, _CHECKSUM_RULES[name])

    def _data(self, name: str) -> Finding:
        look = {_ECHO: contents.echo_data, _ERROR: contents.quote}.get(
            self._kind, contents.forwarded
        )
        found = look(self._frame, self._cause) if self._cause else None
        key, meaning = found or (f"{self._kind}/unknown", "has other bytes than it should")
        does = f"Your router's {self._kind} {meaning}."
        if found == contents.SHORT_BY_14:
            return self._finding([name], key, does, _LENGTHS)
        if self._kind == _WAITED:
            key = f"waited/{key}"
        finding = self._finding([name], key, does)
        if key == "cut":  # as `contrast.py` names a limit on size
            finding.key = f"size/{len(self._frame.data)}"
        return finding

    def _field(self, name: str) -> Finding:
        got = self._frame.field(name)
        same = [other for other in self._wrong if self._frame.field(other) == got]
        if not isinstance(got, str) and got != 0:
            same = [name]
        key, meaning = self._meaning(name, got, self._wrong[name])
        names = (
            f"{listed([_NAMES.get(n, f'field {n}') for n in same])} {'are' if same[1:] else 'is'}"
        )
        return self._finding(
            same, f"{name}/{key}", f"In your router's {self._kind}, the {names} {meaning}."
        )

    def _meaning(self, name: str, got: object, due: object) -> tuple[str, str]:
        before = self._cause.field(name) if self._cause else None
        if isinstance(got, int):
            if name == "IP.ttl" and isinstance(before, int) and isinstance(due, int):
                return "lowered", f"lowered by {before - got}" if got < before else "not lowered"
            if got and isinstance(due, int) and got == (due >> 8 | (due & 0xFF) << 8):
                return "swapped", "in the wrong byte order"
            if not got:
                return "zero", "zero"
        if name == "ICMP.unused":
            return "dirty", "not cleared"
        if isinstance(got, str):
            for key, meaning, value in self._addresses():
                if got == value and (key != "incoming" or self._follows_the_way_in(name)):
                    is_way_out = (name, key) == ("IP.src", "own")
                    return key, "that of the interface that it leaves by" if is_way_out else meaning
            if ".".join(got.split(".")[::-1]) in (due if isinstance(due, set) else {due}):
                return "reversed", "in the wrong byte order"
            if isinstance(due, str) and ":" in due and got[:3] == due[:3]:
                right = next(n for n in range(6) if got.split(":")[n] != due.split(":")[n])
                return (
                    "part",
                    f"{got}: only {right} of its 6 bytes {'is' if right == 1 else 'are'} right",
                )
        if got == before and name != "Ether.type":
            return "kept", "still that of the frame that came in"
        if name in self._shown and isinstance(got, int):
            return "unknown", self._shown[name][1]
        return "unknown", str(got) if isinstance(got, int | str) else "wrong"

    def _follows_the_way_in(self, name: str) -> bool:
        if not self._cause or self._kind not in (_REQUEST, _FORWARDED, _WAITED):
            return True
        return way_in.decides(name, self._frame, self._cause, self._bench.cold, self._trials)

    def _addresses(self) -> Iterator[tuple[str, str, object]]:
        cause, out = self._cause, self._frame.interface
        for n in self._bench.neighbours:
            if cause and n.interface == cause.interface != out:
                yield "incoming", "that of the interface that the packet came in by", n.router_mac
                yield "incoming", "that of the interface that the packet came in by", n.router_ip
        for n in self._bench.neighbours:
            whose = (
                "the router's own"
                if n.interface == out
                else f"that of another interface, {n.interface}"
            )
            yield from (
                ("own" if n.interface == out else "other", whose, v)
                for v in (n.router_mac, n.router_ip)
            )
        if cause and cause.is_ip:
            yield (
                "destination",
                "the destination of the packet that caused it",
                cause.field("IP.dst"),
            )
            yield "source", "the source of the packet that caused it", cause.field("IP.src")
        if cause:
            yield "sender", "that of the machine that the frame came from", cause.field("Ether.src")
        for n in self._bench.everybody:
            yield from (("neighbour", f"that of the neighbour {n.ip}", v) for v in (n.mac, n.ip))
        for n in self._bench.everybody:
            for network in filter(None, (n.subnet, n.beyond)):
                yield "prefix", "the prefix of a route", str(network[0])
        yield "broadcast", "the broadcast address", BROADCAST
        yield from (("zero", "all zeros", zeros) for zeros in ("00:00:00:00:00:00", "0.0.0.0"))

    def _finding(
        self, names: Sequence[str], key: str, does: str, should: str = "", evidence: str = ""
    ) -> Finding:
        for name in names:
            del self._wrong[name]
        rows = [
            f"{name} is {self._shown[name][1]}; it should be {self._shown[name][0]}."
            for name in names
        ]
        if names[0].endswith(".checksum"):
            rows = [f"It is {self._shown[names[0]][1]}."]
        own_rule = _RULES_FOR_ITS_OWN.get(names[0]) if self._kind in (_ECHO, _ERROR) else None
        if self._kind == _ECHO and names[0] == "IP.src":
            own_rule = "A reply is from the address that was pinged, to the one that pinged."
        if self._kind == _REQUEST:
            own_rule = _RULES_FOR_A_REQUEST.get(names[0])
        if self._kind in (_FORWARDED, _WAITED) and names[0] == "Ether.dst":
            own_rule = None if key.endswith("neighbour") else _NEW_ETHERNET
        if key == "ARP.pdst/destination":
            key = "asks-for-destination"
        return Finding(
            f"{_FAMILY.get(self._kind, 'forward')}/{key}",
            does,
            [evidence] if evidence else rows,
            should
            or own_rule
            or _RULES.get(names[0])
            or sentence(self._failure.cause or "it should have the values above"),
            list(self._breaks(names, key)),
        )

    def _breaks(self, names: Sequence[str], key: str) -> tuple[str, ...]:
        if self._kind in (_FORWARDED, _WAITED) and list(names) == ["Ether.src"]:
            return ERRORS  # the next router may send its errors back to that MAC
        if "ICMP.code" in names and self._frame.icmp_type == EXPIRED[0]:
            return ERRORS  # traceroute reads the code
        if _HOSTS_IGNORE.issuperset(names) or key == "stale" or key.endswith("carry"):
            return ()
        if key.endswith("broadcast"):  # a host takes such a packet, and the next router may not
            return HOSTS if self._kind == _FORWARDED else ()
        if key == "early":
            return (*ERRORS, "error-unused")
        if self._kind == _FORWARDED and key == contents.SHORT_BY_14[0]:
            return HOSTS
        if self._kind == _ERROR or "IP.ttl" in names:
            return ERRORS
        return () if self._kind in (_ECHO, _WAITED) or "IP.body" in names or key == "odd" else HOSTS


def _kind_and_cause(frame: Frame, bench: Bench) -> tuple[str, Frame | None]:
    """What the frame is meant to be, and the frame of ours that led to it."""
    sent = list(reversed(bench.record.sent))
    packets = [other for other in sent if other.is_ip]
    if frame.is_arp:
        is_reply = bool(sent and sent[0].is_arp and sent[0].field("ARP.op") == 1)
        return (_REPLY, sent[0]) if is_reply else (_REQUEST, next(iter(packets), None))
    cause = next((p for p in packets if p.body[:8] == frame.data[14 + len(p.header) :][:8]), None)
    own = {neighbour.router_ip for neighbour in bench.neighbours}
    if cause and cause.field("IP.dst") not in own:
        return _WAITED if sent[0].is_arp else _FORWARDED, cause
    cause = next(iter(packets), None)
    if frame.icmp_type is None and frame.field("IP.proto") != 1:
        return _FORWARDED, cause
    return _ECHO if cause and cause.field(
        "IP.dst"
    ) in own and cause.icmp_type == 8 else _ERROR, cause
