"""This module builds correct solutions to the VNS courses' assignments, `sr` and `cs640`.

It also lists plausible mistakes in those solutions, and in the RIP code of the lab's own router.
"""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from lab.check.courses import recipe_of
from lab.topology.model import IoMethod
from tests.check.faulty import Mistake

HERE = Path(__file__).parent
MAKEFILE = "sr: sr.c\n\tcc -O1 -Wall -o sr sr.c\n"
JAVA = "src/edu/wisc/cs/sdn/vnet/Main.java"
BIRD = """
protocol device {}
protocol direct { ipv4; }
protocol kernel { ipv4 { export where source = RTS_RIP; }; }
protocol rip {
    ipv4 { import all; export all; };
    interface "eth*" { update time 3; timeout time 9; };
}
"""


def patched(name, patches):
    """Return the text of a file in this folder, with each old text replaced by its new text."""
    text = (HERE / name).read_text()
    for old, new in patches:
        assert text.count(old) == 1, f"{old!r} occurs {text.count(old)} times"
        text = text.replace(old, new)
    return text


def write_sr(folder, *patches):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sr.c").write_text(patched("sr.c", patches))
    (folder / "Makefile").write_text(MAKEFILE)


def write_java(folder, *patches):
    (folder / JAVA).parent.mkdir(parents=True, exist_ok=True)
    (folder / JAVA).write_text(patched("Main.java", patches))


def build(assignment, folder, *patches):
    """Write the patched solution to the folder, and build it as the checker would."""
    write, io_method = {
        "sr": (write_sr, IoMethod.VNS),
        "cs640": (write_java, IoMethod.VNS_JAVA),
    }[assignment]
    write(folder, *patches)
    subprocess.run(
        ["sh", "-c", recipe_of("", io_method).build], cwd=folder, check=True, capture_output=True
    )


@dataclass(frozen=True)
class CourseMistake:
    """A CourseMistake is a patch to a course's solution, and what the checker must then say."""

    assignment: str
    name: str
    costs: str
    """Exactly these checks must fail. If there are none, the finding is advice."""
    says: str
    """This regular expression must match in the first finding."""
    old: str
    new: str


# These patches give sr.c the quirks of the course's starter code.
STARTERS_HABITS = (
    # The first ARP request waits for the timer, and the others are two seconds apart.
    ("    ask(free_one);\n", "    free_one->last = now() - 1;\n"),
    ("now() >= r->last + 1)", "now() >= r->last + 2)"),
    # The queue is last in, first out.
    ("for (int n = 0; n < count; n++) {", "for (int n = count - 1; n >= 0; n--) {"),
    # The checksum function returns 0xffff for 0.
    ("if (checksum(frame + IP, 20) ||", "if (checksum(frame + IP, 20) || !get(frame + 24, 2) ||"),
)
SLIPS = [
    CourseMistake(
        "sr", "asks for the destination", "gateway ping-through-gateway",
        "sends an ARP request for the packet's destination",
        "send_to(route->gateway, port_named", "send_to(to, port_named",
    ),
    CourseMistake(
        "sr", "asks for the source of its own replies", "gateway-replies",
        "for the destination of its ICMP messages",
        "send_to(back->gateway, out", "send_to(to, out",
    ),
    CourseMistake(
        "sr", "never finds the default route", "default-route", "ignores the default route",
        "(!best || r->mask > best->mask)", "r->mask > (best ? best->mask : 0)",
    ),
    CourseMistake(
        "sr", "takes the first match", "longest-prefix", "the first route in the file",
        "(!best || r->mask > best->mask)", "!best",
    ),
    CourseMistake(
        "sr", "three requests", "arp-attempts", "asked a silent neighbour 3 times",
        "r->sent < 5", "r->sent < 3",
    ),
    CourseMistake(
        "sr", "host unreachable only to the first sender", "host-unreachable-each",
        "only about the first of the packets that waited",
        "else\n            send_error(taken", "else if (!n)\n            send_error(taken",
    ),
    CourseMistake(
        "sr", "host unreachable quotes the Ethernet header", "",
        "host unreachable in which the quoted packet starts at the Ethernet header",
        "cause + IP, 28)", "cause + (code == 1 ? 0 : IP), 28)",
    ),
    CourseMistake(
        "sr", "ignores TCP", "tcp-port-unreachable", "if the protocol is TCP",
        "protocol == 6 || protocol == 17", "protocol == 17",
    ),
    CourseMistake(
        "sr", "a TTL of 0 wraps", "", "not a TTL of 0",
        "frame[IP + 8] <= 1", "frame[IP + 8] == 1",
    ),
    CourseMistake(
        "sr", "trusts the ICMP checksum", "echo-only-requests", "a wrong ICMP checksum",
        " && !checksum(frame + ICMP, size - ICMP)", "",
    ),
    CourseMistake(
        "sr", "ignores the mask",
        "longest-prefix prefix-lengths default-route ping-through-gateway",
        "ignores the mask",
        "(ip & r->mask) == (r->prefix & r->mask)", "ip == r->prefix",
    ),
    CourseMistake(
        "sr", "compares masks as ints", "default-route",
        "prefers the default route",
        "r->mask > best->mask", "(int)r->mask > (int)best->mask",
    ),
    CourseMistake(
        "sr", "caches in the wrong byte order", "arp-cache",
        "asks again",
        "(struct known){sender,", "(struct known){ntohl(sender),",
    ),
    CourseMistake(
        "sr", "a reply releases nothing", "arp-queue arp-queue-neighbours",
        "loses the packets that wait",
        "release(r, entry->mac);", "r->ip = 0;",
    ),
    CourseMistake(
        "sr", "looks up the destination in the cache", "gateway",
        "searches its ARP cache for the destination",
        "k->ip == hop", "k->ip == get(frame + 30, 4)",
    ),
    CourseMistake(
        "sr", "releases by destination", "gateway",
        "reply is from the packet's destination",
        "if (mac)\n            transmit",
        "if (mac && get(taken[n].frame + 30, 4) != taken[n].hop) continue; if (mac) transmit",
    ),
    CourseMistake(
        "sr", "never sweeps", "arp-attempts host-unreachable host-unreachable-each",
        "3 lost checks.*does nothing about an ARP request that gets no answer",
        "        sweep();\n", "",
    ),
    CourseMistake(
        "sr", "no port unreachable", "port-unreachable tcp-port-unreachable",
        "2 lost checks.*does not send ICMP port unreachable",
        "protocol == 6 || protocol == 17", "0",
    ),
    CourseMistake(
        "sr", "quotes 20 bytes", "error-quote traceroute",
        "zeros instead of the next 8 bytes",
        "cause + IP, 28)", "cause + IP, 20)",
    ),
    CourseMistake(
        "sr", "sums 4 bytes of ICMP",
        "echo-reply echo-data time-exceeded net-unreachable traceroute",
        "5 lost checks.*only the first 4 bytes",
        "set_checksum(frame + ICMP, size - ICMP, 2);", "set_checksum(frame + ICMP, 4, 2);",
    ),
    CourseMistake(
        "sr", "verifies 4 bytes of ICMP",
        "echo-reply echo-data echo-any-address echo-only-requests",
        "over the first 4 bytes only",
        "!checksum(frame + ICMP, size - ICMP)", "!checksum(frame + ICMP, 4)",
    ),
    CourseMistake(
        "sr", "replies from the egress interface", "echo-any-address",
        "the source address is taken from the interface",
        "send_icmp(frame, size, get(frame + IP + 16, 4),", "send_icmp(frame, size, 0,",
    ),
    CourseMistake(
        "sr", "takes no IP frame under 60 bytes",
        "forward-unchanged echo-data tcp-port-unreachable",
        "3 lost checks.*length is 45 or less",
        "size >= 16 + 34 &&", "size >= 16 + 60 &&",
    ),
    CourseMistake(
        "cs640", "a signed TTL", "ttl-decrement", "a TTL of 128 or more",
        "frame[IP + 8] & 255", "frame[IP + 8]",
    ),
    CourseMistake(
        "cs640", "a TTL of 0 wraps", "", "not a TTL of 0",
        "ttl <= 1", "ttl == 1",
    ),
    CourseMistake(
        "cs640", "forwards a TTL of 1", "ttl-expiry time-exceeded error-quote traceroute",
        "not a TTL of 1|whose TTL has expired", "ttl <= 1", "ttl < 1",
    ),
    CourseMistake(
        "cs640", "forwards what is for it, if UDP", "own-address port-unreachable",
        "addressed to the router",
        "port.ip == to))", "port.ip == to) && frame[IP + 9] != 17)",
    ),
    CourseMistake(
        "cs640", "no test for a missing route", "no-route net-unreachable error-quote",
        "matches no route",
        "else if (route == null) sendError(frame, 3, 0);", "",
    ),
    CourseMistake(
        "cs640", "the last match wins", "longest-prefix", "the last route in the file",
        "Integer.bitCount(route.mask) > Integer.bitCount(best.mask)", "true",
    ),
    CourseMistake(
        "cs640", "answers no ARP", "arp-reply arp-only-own-address ping-with-arp",
        "does not (answer|send an) ARP", "sendArp(in, 2, mac, sender);", "",
    ),
]  # fmt: skip

_NETWORK_CHECKS = "rip-pair rip-line rip-triangle rip-heal"


def rip(name, caught_by, also_costs, says, file, old, new):
    return Mistake(name, "rip", caught_by, also_costs, old, new, file, says)


RIP_MISTAKES = [
    rip(
        "no regular updates", "rip-announce", f"{_NETWORK_CHECKS} rip-timeout",
        "Expected an advertisement of .* Send the whole table out",
        "rip/announcer.py", "            self._send_update(self._all_prefixes(), now)\n", "",
    ),
    rip(
        "no next hop", "rip-learn", f"rip-shortest {_NETWORK_CHECKS} rip-split-horizon",
        "learns routes with no next hop",
        "rip/protocol.py", "entry.next_hop if has_next_hop else sender", "entry.next_hop",
    ),
    rip(
        "keeps the first route", "rip-shortest", "rip-triangle rip-heal", "keeps the first route",
        "rip/protocol.py", " and distance >= old.route.distance:", ":",
    ),
    rip(
        "routes never expire", "rip-timeout", "rip-heal", "never removes the routes",
        "rip/protocol.py", "now + self._settings.timeout)", "now + 1e6)",
    ),
    rip(
        "a wrong UDP checksum", "rip-format", _NETWORK_CHECKS, "UDP checksum",
        "wire/udp.py", "checksum(pseudo_header + start + data)", "checksum(start + data)",
    ),
    rip(
        "the broadcast MAC", "rip-multicast", "", "with the MAC ff:ff",
        "rip/announcer.py", "mac: bytes = rip.GROUP_MAC", "mac: bytes = ethernet.BROADCAST",
    ),
    rip(
        "stops at 14", "rip-metrics", "", "with metric 15",
        "rip/protocol.py", "distance + 1 >= rip.INFINITY", "distance + 2 >= rip.INFINITY",
    ),
    rip(
        "answers no request", "rip-request", "", "a response to",
        "rip/announcer.py", "            self._requesters[asker] = None", "            pass",
    ),
    rip(
        "one long message", "rip-long-table", "", "entries in one message",
        "wire/rip.py", "MAX_ENTRIES = 25", "MAX_ENTRIES = 70",
    ),
    rip(
        "no split horizon", "rip-split-horizon", "", "back on",
        "rip/announcer.py", "if not next_hop_is_on_port or", "if True or",
    ),
    rip(
        "no triggered updates", "rip-triggered", "", "did not come",
        "rip/announcer.py", "self._next_trigger = -math.inf", "self._next_trigger = math.inf",
    ),
]  # fmt: skip
# Each of these checks fails for at least one of this module's mistakes.
CAUGHT = {
    *(check for mistake in SLIPS for check in mistake.costs.split()),
    *(mistake.caught_by for mistake in RIP_MISTAKES),
    *_NETWORK_CHECKS.split(),
}
