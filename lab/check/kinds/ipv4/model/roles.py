"""This module lists the roles: the reasons why a router sends a frame, and why it sends none.

The engine puts a role's texts into sentences, such as "Your router does not send NAME when it
receives CAUSE." The role's `should` text follows as advice.
"""

from lab.check.engine.model import Role
from lab.check.kinds.ipv4.model.fields import TYPE_UNREACHABLE

# These are parent roles. A mistake that is in all of a parent's children makes only one finding.
_ARP = Role("an ARP frame", "a frame for which it should send ARP", "")
_IP = Role("an IP packet", "a packet that it should forward or answer", "")
_OWN_ICMP = Role("an ICMP message", "a packet that it should answer with ICMP", "")
_ERROR = Role("an ICMP error", "a packet that it should answer with an ICMP error", "")
_UNREACHABLE = Role("ICMP destination unreachable", "a packet that it cannot deliver", "")
_TRANSIT = Role(
    "an ARP request or a forwarded packet",
    "a packet that it should forward",
    "Send every valid packet that has a route to its next hop. The packet's size, protocol and "
    "interface make no difference.",
    missing_text="does not forward a packet",
)

_ARP_REQUEST_CHECKS = ("arp-request", "arp-next-hop", "arp-queue", "gateway")
_ETHERNET_ADVICE = (
    "The source MAC is the MAC of the egress interface, and the destination MAC is the MAC of the "
    "next hop."
)
_UNCHANGED_ADVICE = "Lower the TTL by exactly 1, update the checksum, and change nothing else."

ARP_REPLY = Role(
    "an ARP reply",
    "an ARP request for the router's address",
    "In an ARP reply, the sender is the interface that received the request. The target, and the "
    "destination of the frame, is the machine that sent the request (RFC 826).",
    category="arp",
    parents=(_ARP,),
    required_by=("arp-reply",),
    missing_text="does not answer ARP requests",
)
STATIC_ARP_REPLY = Role("an ARP reply from the lab", ARP_REPLY.cause, "", category="arp")
ARP_REQUEST = Role(
    "an ARP request",
    "a packet for a next hop whose MAC it does not know",
    "Broadcast an ARP request on the route's interface. The sender is that interface, and the "
    "target is the route's next hop (RFC 826).",
    category="arp",
    parents=(_ARP, _TRANSIT),
    required_by=_ARP_REQUEST_CHECKS,
    may_repeat=True,
)
ARP_RETRY = Role(
    "a repeated ARP request",
    "a packet for a next hop that does not answer",
    "Use a timer to repeat an unanswered ARP request once a second.",
    category="arp",
    parents=(_ARP, _TRANSIT),
    required_by=("arp-retry", "arp-attempts"),
    may_repeat=True,
    retry_of=ARP_REQUEST,
    missing_text="does not repeat an ARP request that gets no answer",
)
FORWARDED = Role(
    "a forwarded packet",
    "a packet that it should forward",
    f"Send a packet once, on the interface of its route. {_ETHERNET_ADVICE} {_UNCHANGED_ADVICE}",
    category="forwarded",
    parents=(_IP, _TRANSIT),
    missing_text="does not forward a packet",
)
FORWARDED_AFTER_ARP = Role(
    "a packet that waited for ARP",
    "a packet that must wait for an ARP reply",
    "Queue a copy of the whole frame, with its length and its route. When the ARP reply arrives, "
    f"send the packet like any other. {_ETHERNET_ADVICE} {_UNCHANGED_ADVICE}",
    category="forwarded",
    parents=(FORWARDED, _IP, _TRANSIT),
    required_by=("arp-queue", "arp-queue-neighbours"),
    missing_text="loses the packets that wait for an ARP reply",
)
# A router may split a packet anywhere. So the model's fragments have a category of their own, and
# a frame that differs from them is not compared with them.
FRAGMENT = Role(
    "a fragment",
    "a packet that is too large",
    "",
    category="fragment",
    parents=(FORWARDED, _IP, _TRANSIT),
)
ECHO_REPLY = Role(
    "an echo reply",
    "a ping addressed to the router",
    "An echo reply goes back to the sender, from the address that was pinged. It has protocol 1, "
    "type 0, code 0, a new TTL, and the identifier, sequence number and data of the request.",
    category="echo",
    parents=(_OWN_ICMP, _IP),
    required_by=("echo-reply", "echo-data"),
)


def _error_role(name: str, type_and_code: tuple[int, int], cause: str, check: str) -> Role:
    """Return the role of an ICMP error that is required in an assignment with this check."""
    icmp_type, code = type_and_code
    should = (
        f"The answer to {cause} is {name}: type {icmp_type}, code {code}. The error is a new "
        "packet, with protocol 1 and a new TTL. It goes from the router's address to the source of "
        "the received packet (RFC 792)."
    )
    parents: tuple[Role, ...] = (_ERROR, _OWN_ICMP, _IP)
    if icmp_type == TYPE_UNREACHABLE:
        parents = (_UNREACHABLE, *parents)
    return Role(name, cause, should, category="error", parents=parents, required_by=(check,))


_ERROR_TEXTS = {
    (11, 0): ("time exceeded", "a packet whose TTL expires", "time-exceeded"),
    (3, 0): ("net unreachable", "a packet that matches no route", "net-unreachable"),
    (3, 1): ("host unreachable", "a packet whose next hop does not answer ARP", "host-unreachable"),
    (3, 2): (
        "protocol unreachable",
        "a packet of an unknown protocol addressed to the router",
        "protocol-unreachable",
    ),
    (3, 3): ("port unreachable", "a UDP or TCP packet addressed to the router", "port-unreachable"),
    (3, 4): (
        "fragmentation needed",
        "a packet that is too large and has the DF flag",
        "fragmentation-needed",
    ),
}
"""Each type and code has the error's name, its cause, and the check that requires it."""
ERRORS = {
    type_and_code: _error_role(f"ICMP {name}", type_and_code, cause, check)
    for type_and_code, (name, cause, check) in _ERROR_TEXTS.items()
}
"""These are the roles of the ICMP errors, by type and code."""


def _drop_role(cause: str, *required_by: str) -> Role:
    """Return the role of a frame that the router drops with no answer.

    If `required_by` names checks, the router must drop the frame only in an assignment that has one
    of those checks.
    """
    should = "Drop such a frame, send nothing, and continue with the next frame."
    return Role("", cause, should, required_by=required_by)


ARP_FOR_ANOTHER = _drop_role("an ARP request for another address", "arp-only-own-address")
OTHER_MAC = _drop_role("a frame for another MAC", "foreign-mac")
OTHER_TYPE = _drop_role("a frame that is neither IP nor ARP")
MALFORMED = _drop_role("a frame that is too short or malformed", "bad-header")
BAD_IP_CHECKSUM = _drop_role("a packet with a wrong IP checksum")
MARTIAN = _drop_role("a packet with an address that no host can have", "martians")
BROADCAST = _drop_role("a broadcast or a multicast", "broadcasts", "no-error-about-broadcast")
ERROR_SUPPRESSED = _drop_role(
    "an ICMP error or a later fragment that it cannot forward", "no-error-about-error"
)
NOT_A_PING = _drop_role("an ICMP packet that is addressed to the router and is not a ping")
BAD_ICMP_CHECKSUM = _drop_role("a ping with a wrong ICMP checksum", "echo-only-requests")
ARP_REPLY_RECEIVED = Role(
    "",
    "an ARP reply",
    "Store the sender's MAC in the ARP cache, and send the packets that wait for that MAC.",
)
QUEUED = Role("", FORWARDED_AFTER_ARP.cause, FORWARDED_AFTER_ARP.should)
