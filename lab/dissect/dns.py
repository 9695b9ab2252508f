"""This module describes DNS queries and responses (RFC 1035)."""

from scapy.packet import Packet, Raw

from lab.dissect.message import first_few, printable, require

_STANDARD_QUERY = 0
_TCP_LENGTH_SIZE = 2
_ERRORS = {
    1: "FORMERR, malformed query",
    2: "SERVFAIL, server failure",
    3: "NXDOMAIN, no such name",
    4: "NOTIMP, not implemented",
    5: "REFUSED",
}


def describe_dns(message: bytes) -> str:
    """Describe a DNS message, as in "DNS response (www.lab A: 10.0.0.80)"."""
    from scapy.layers.dns import DNS

    dns = DNS(message)
    # Other data on DNS's port is very unlikely to have counts that agree with its contents.
    require(dns.opcode == _STANDARD_QUERY and not dns.payload)
    counts = [len(dns.fields.get(section, [])) for section in ("qd", "an", "ns", "ar")]
    require(counts == [dns.qdcount, dns.ancount, dns.nscount, dns.arcount])
    if dns.qr and dns.rcode and not dns.qdcount:  # An error need not repeat the question.
        return f"DNS response ({_outcome(dns)})"
    require(dns.qdcount == 1)
    question = f"{_domain(dns.qd[0].qname)} {dns.qd[0].sprintf('%qtype%')}"
    return f"DNS response ({question}: {_outcome(dns)})" if dns.qr else f"DNS query ({question})"


def describe_dns_over_tcp(segment: bytes) -> str:
    """Describe a segment that begins with a whole DNS message, which follows its length."""
    length = int.from_bytes(segment[:_TCP_LENGTH_SIZE], "big")
    message = segment[_TCP_LENGTH_SIZE:][:length]
    require(message and len(message) == length)
    return f"{describe_dns(message)} over TCP"


def _outcome(response: Packet) -> str:
    """Describe a response's answers, or say why it has none."""
    facts = first_few([_record(record) for record in response.an])
    if response.rcode:
        facts.append(_ERRORS.get(response.rcode, f"error {response.rcode}"))
    if response.tc:
        facts.append("truncated")
    if facts:
        return ", ".join(facts)
    authorities = {_record_type(record) for record in response.ns}
    if "NS" in authorities and "SOA" not in authorities:  # See RFC 2308, section 2.2.
        servers = [_domain(record.rdata) for record in response.ns if _record_type(record) == "NS"]
        return f"referral to {' '.join(first_few(servers))}"
    return "no answer"


def _record_type(record: Packet) -> str:
    require(not isinstance(record, Raw))  # Scapy leaves a damaged record as raw bytes.
    return record.sprintf("%type%")


def _record(record: Packet) -> str:
    match kind := _record_type(record):
        case "A" | "AAAA":
            return str(record.rdata)
        case "CNAME" | "NS" | "PTR":
            return f"{kind} {_domain(record.rdata)}"
        case "MX":
            return f"MX {record.preference} {_domain(record.exchange)}"
        case "SRV":
            return f"SRV {_domain(record.target)} port {record.port}"
        case "TXT":
            return f'TXT "{printable(b"".join(record.rdata))}"'
    return f"{kind} record"


def _domain(name: bytes) -> str:
    """Return a name without its final dot. The root's name is only that dot."""
    return printable(name.removesuffix(b".")) or "."
