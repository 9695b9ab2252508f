"""This module describes OSPF packets: version 2 (RFC 2328) and version 3 (RFC 5340).

The two versions have the same five types of packet, and Scapy gives their fields the same names.
Routers say Hello, and then compare their databases of link-state advertisements (LSAs). Each
requests the LSAs that it lacks, gets them in an update, and acknowledges them.
"""

from collections.abc import Callable
from ipaddress import IPv4Network

from scapy.packet import Packet

from lab.common.text import format_count
from lab.dissect.message import first_few, require, with_facts

_NO_ROUTER = "0.0.0.0"
_MAX_AGE = 3600
"""A router removes ("flushes") an LSA from all databases by sending it with this age."""
_AGE_MASK = 0x7FFF  # The highest bit of the age is the flag DoNotAge (RFC 1793).
_MAX_LSAS_SHOWN = 3
_DESCRIPTION_FLAGS = {"I": "init", "M": "more", "MS": "master"}
_LSA_NAMES = {
    2: {1: "router", 2: "network", 3: "summary", 4: "ASBR-summary", 5: "external", 7: "NSSA"},
    3: {
        0x2001: "router",
        0x2002: "network",
        0x2003: "inter-area-prefix",
        0x2004: "inter-area-router",
        0x4005: "external",
        0x2007: "NSSA",
        0x0008: "link",
        0x2009: "intra-area-prefix",
    },
}


def describe_ospf(message: bytes) -> str:
    """Describe an OSPF packet. The address after "from" is the sender's router ID."""
    from scapy.contrib.ospf import OSPF_Hdr, OSPFv3_Hdr

    protocol, layer = {2: ("OSPF", OSPF_Hdr), 3: ("OSPFv3", OSPFv3_Hdr)}[message[0]]
    length = int.from_bytes(message[2:4], "big")
    require(length <= len(message))
    header = layer(message[:length])  # Authentication data can follow the packet.
    name, list_facts = _PACKET_TYPES[header.type]
    return with_facts(f"{protocol} {name} from {header.src}", list_facts(header, header.payload))


def _hello_facts(header: Packet, hello: Packet) -> list[str]:
    facts = [f"area {header.area}", f"hello {hello.hellointerval} s, dead {hello.deadinterval} s"]
    if hello.router != _NO_ROUTER:
        facts.append(f"DR {hello.router}")
    if hello.backup != _NO_ROUTER:
        facts.append(f"BDR {hello.backup}")
    return [*facts, f"sees {' '.join(first_few(hello.neighbors)) or 'no neighbours'}"]


def _description_facts(_header: Packet, description: Packet) -> list[str]:
    flags = [word for flag, word in _DESCRIPTION_FLAGS.items() if flag in description.dbdescr]
    count = format_count(len(description.lsaheaders or []), "LSA header")
    return [*flags, f"seq {description.ddseq}", f"MTU {description.mtu}", count]


def _request_facts(header: Packet, request: Packet) -> list[str]:
    return first_few([_lsa_name(header, lsa) for lsa in request.requests], _MAX_LSAS_SHOWN)


def _update_facts(header: Packet, update: Packet) -> list[str]:
    # Scapy cannot find the end of an LSA of an unknown type, so it reads none after it.
    known = [lsa for lsa in update.lsalist if "seq" in lsa.fields]
    require(known)
    facts = [f"{_lsa_name(header, lsa)} {_lsa_instance(lsa)}" for lsa in known[:_MAX_LSAS_SHOWN]]
    if update.lsacount > len(facts):
        facts.append(f"and {update.lsacount - len(facts)} more")
    return facts


def _acknowledgement_facts(header: Packet, acknowledgement: Packet) -> list[str]:
    names = [_lsa_name(header, lsa) for lsa in acknowledgement.lsaheaders]
    return first_few(names, _MAX_LSAS_SHOWN)


def _lsa_name(header: Packet, lsa: Packet) -> str:
    """Return an LSA's type and what it is about. Only an update has the masks and prefixes."""
    kind = _LSA_NAMES[header.version].get(lsa.type, f"type-{lsa.type}")
    if "prefix" in lsa.fields:
        subject = lsa.prefix
    elif "mask" in lsa.fields and kind != "ASBR-summary":
        subject = IPv4Network((lsa.id, lsa.mask), strict=False)
    elif header.version == 2:
        subject = lsa.id
    else:  # In version 3 an LSA's ID is only a number, so its origin says more.
        subject = f"of {lsa.adrouter}"
    return f"{kind}-LSA {subject}"


def _lsa_instance(lsa: Packet) -> str:
    return "flushed" if lsa.age & _AGE_MASK >= _MAX_AGE else f"seq {lsa.seq:#x}"


_PACKET_TYPES: dict[int, tuple[str, Callable[[Packet, Packet], list[str]]]] = {
    1: ("Hello", _hello_facts),
    2: ("DB Description", _description_facts),
    3: ("LS Request", _request_facts),
    4: ("LS Update", _update_facts),
    5: ("LS Ack", _acknowledgement_facts),
}
