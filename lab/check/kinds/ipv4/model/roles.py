"""Why a router sends a frame, and why it sends none."""

from lab.check.engine.model import Role

_ARP = Role("an ARP frame", "a frame that it should follow with ARP", "")
_IP = Role("an IP packet", "a packet that it should forward or answer", "")
_OWN_ICMP = Role("an ICMP packet of its own", "a packet that it should answer with ICMP", "")
_ERROR = Role("an ICMP error", "a packet that it should answer with an ICMP error", "")
_UNREACHABLE = Role("ICMP destination unreachable", "a packet that it cannot deliver", "")
_TRANSIT = Role(
    "a frame",
    "a packet that it should forward",
    "Any valid packet with a route goes to its next hop, whatever its size, protocol or interface.",
    missing_text="does not forward a packet",
)
_ARP_REQUEST_CHECKS = ("arp-request", "arp-next-hop", "arp-queue", "gateway")
_REQUEST = (
    "An ARP request is a broadcast out of the route's interface. Its sender is that interface, "
    "and its target is the route's next hop (RFC 826)."
)
_ETHERNET = "The source MAC is the outgoing interface's, and the destination MAC the next hop's."
_UNCHANGED = "In the packet, only the TTL changes, by exactly one, and with it the checksum."

ARP_REPLY = Role(
    "an ARP reply",
    "an ARP request for its own address",
    "In an ARP reply the sender is the interface that was asked. The target, and the destination "
    "of the frame, is the machine that asked (RFC 826).",
    "arp",
    (_ARP,),
    ("arp-reply",),
    missing_text="does not answer ARP requests",
)
STATIC_ARP_REPLY = Role("an ARP reply from the lab", ARP_REPLY.cause, "", "arp")
ARP_REQUEST = Role(
    "an ARP request",
    "a packet for a next hop whose MAC it does not know",
    _REQUEST,
    "arp",
    (_ARP, _TRANSIT),
    _ARP_REQUEST_CHECKS,
    may_repeat=True,
)
ARP_RETRY = Role(
    "a repeated ARP request",
    "a packet for a next hop that does not answer",
    "A timer repeats an unanswered request once a second.",
    "arp",
    (_ARP, _TRANSIT),
    ("arp-retry", "arp-attempts"),
    may_repeat=True,
    retry_of=ARP_REQUEST,
    missing_text="does not repeat an ARP request that gets no answer",
)
FORWARDED = Role(
    "a forwarded packet",
    "a packet that it should forward",
    f"A packet leaves once, by the interface of its route. {_ETHERNET} {_UNCHANGED}",
    "forwarded",
    (_IP, _TRANSIT),
    missing_text="does not forward a packet",
)
FORWARDED_AFTER_ARP = Role(
    "a packet that waited for ARP",
    "a packet that must wait for an ARP reply",
    "Queue a copy of the whole frame, with its length and its route. When the reply comes, send it "
    f"like any other packet. {_ETHERNET} {_UNCHANGED}",
    "forwarded",
    (FORWARDED, _IP, _TRANSIT),
    ("arp-queue", "arp-queue-neighbours"),
    missing_text="loses the packets that wait for an ARP reply",
)
# A router may cut a packet anywhere, so no other frame is compared with these fragments.
FRAGMENT = Role(
    "a fragment", "a packet that is too large", "", "fragment", (FORWARDED, _IP, _TRANSIT)
)
ECHO_REPLY = Role(
    "an echo reply",
    "a ping for its own address",
    "An echo reply goes back to the sender, from the address that was pinged. It has protocol 1, "
    "type 0, code 0, a new TTL, and the identifier, sequence number and data of the request.",
    "echo",
    (_OWN_ICMP, _IP),
    ("echo-reply", "echo-data"),
)


def _error(name: str, kind: tuple[int, int], cause: str, *asked_by: str) -> Role:
    should = (
        f"The answer to {cause} is {name}: type {kind[0]}, code {kind[1]}. It is a new packet with "
        "protocol 1 and a new TTL, from the router's own address to that packet's source (RFC 792)."
    )
    groups = (_UNREACHABLE, _ERROR, _OWN_ICMP, _IP) if kind[0] == 3 else (_ERROR, _OWN_ICMP, _IP)
    return Role(name, cause, should, "error", groups, asked_by)


ERRORS = {
    kind: _error(f"ICMP {name}", kind, *rest)
    for kind, (name, *rest) in {
        (11, 0): ("time exceeded", "a packet whose TTL runs out", "time-exceeded"),
        (3, 0): ("net unreachable", "a packet that matches no route", "net-unreachable"),
        (3, 1): ("host unreachable", "a packet for a silent next hop", "host-unreachable"),
        (3, 2): ("protocol unreachable", "an unknown protocol", "protocol-unreachable"),
        (3, 3): ("port unreachable", "UDP or TCP for its own address", "port-unreachable"),
        (3, 4): ("fragmentation needed", "too large a packet with DF", "fragmentation-needed"),
    }.items()
}


def _dropped(cause: str, *asked_by: str) -> Role:
    return Role("", cause, "It should drop that, send nothing, and go on.", required_by=asked_by)


ARP_FOR_ANOTHER = _dropped("an ARP request for another address", "arp-only-own-address")
OTHER_MAC = _dropped("a frame for another MAC", "foreign-mac")
OTHER_TYPE = _dropped("a frame that is neither IP nor ARP")
MALFORMED = _dropped("a frame that is cut short or malformed", "bad-header")
BAD_IP_CHECKSUM = _dropped("a packet with a wrong IP checksum")
MARTIAN = _dropped("a packet with an address that no host can have", "martians")
BROADCAST = _dropped("a broadcast or a multicast", "broadcasts", "no-error-about-broadcast")
ERROR_SUPPRESSED = _dropped(
    "an ICMP error or a later fragment that it cannot forward", "no-error-about-error"
)
NOT_A_PING = _dropped("an ICMP packet for its own address that is not a ping")
BAD_ICMP_CHECKSUM = _dropped("a ping with a wrong ICMP checksum", "echo-only-requests")
ARP_REPLY_RECEIVED = Role(
    "", "an ARP reply", "It should keep the sender's MAC, and send what waits for it."
)
QUEUED = Role("", FORWARDED_AFTER_ARP.cause, FORWARDED_AFTER_ARP.should)
