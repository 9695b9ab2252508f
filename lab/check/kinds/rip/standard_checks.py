"""RIP as RFC 2453 asks for it, so that the router could work beside anybody's."""

from scapy.utils import checksum

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.frame import VALID, Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST
from lab.check.kinds.ipv4.quirks import Quirk
from lab.check.kinds.rip.steps import GROUP, GROUP_MAC, INFINITY, RipPeer, is_response, metrics
from lab.common.errors import LabError
from lab.dissect.rip import RIP_PORT, parse_rip_entries

_LEARNS = "a route that a neighbour offers is passed on"


def _has_valid_udp_checksum(frame: Frame) -> bool:
    """Or none, which UDP allows."""
    pseudo_header = frame.data[26:34] + b"\0\x11" + frame.body[4:6]
    return frame.body[6:8] == bytes(2) or checksum(pseudo_header + frame.body) == 0


@check("RFC 2453 3.6 and 4")
def rip_format(bench: Bench) -> None:
    """Sends version 2 from and to port 520, with valid lengths and checksums and no padding."""
    frame = RipPeer(bench).first_response
    sender = next(n for n in bench.neighbours if n.interface == frame.interface)
    fields = {"Ether.src": sender.router_mac, "IP.src": sender.router_ip, "IP.checksum": VALID}
    frame.compare(
        fields | {"UDP.sport": RIP_PORT, "UDP.dport": RIP_PORT, "UDP.len": len(frame.body)},
        "a message comes from the interface that it leaves by, in UDP from port 520 to port 520",
    )
    message = frame.body[8:]
    if not _has_valid_udp_checksum(frame):
        cause = (
            "it covers the addresses, the protocol and the length too; 0 means that there is none"
        )
        raise Failure("the UDP checksum of the router's response is wrong", cause)
    if message[1:4] != b"\2\0\0" or len(message) % 20 != 4:
        cause = "a message is its command, the version 2 and two zeros, then entries of 20 bytes"
        raise Failure(
            f"the response begins {message[:4].hex(' ')}, and has {len(message)} bytes", cause
        )
    for entry in parse_rip_entries(message):
        if entry.family != 2:
            cause = (
                "each entry has the family 2, for IPv4, and a message has only as many as it needs"
            )
            raise Failure(f"an entry of the response has the address family {entry.family}", cause)


@check("RFC 2453 4.5; RFC 1112 6.4")
def rip_multicast(bench: Bench) -> None:
    """Sends to the multicast group 224.0.0.9, with its MAC, and listens to it."""
    a, b, _ = bench.three_neighbours()
    talk = RipPeer(bench)
    cause = f"RIP routers are the group {GROUP}, whose MAC is {GROUP_MAC}; hosts need not hear them"
    macs = (GROUP_MAC, BROADCAST) if bench.has_quirk(Quirk.RIP_BROADCAST_MAC) else (GROUP_MAC,)
    if talk.destination[0] not in macs or talk.destination[1] != GROUP:
        raise Failure(
            f"the router sends its updates to {talk.destination[1]}, with the MAC "
            f"{talk.destination[0]}",
            cause,
        )
    prefix = talk.new_prefix()
    talk.advertise(b, {prefix: 1})
    talk.expect_route(a, prefix, f"a frame for the MAC {GROUP_MAC} is for the router too")


@check("RFC 2453 3.6 and 3.9.2")
def rip_metrics(bench: Bench) -> None:
    """Keeps metrics from 1 to 15, with 16 for unreachable, and believes a route's next hop."""
    a, b, _ = bench.three_neighbours()
    talk = RipPeer(bench)
    talk.expect_route(a, str(b.subnet), "a connected subnet has metric 1", [1])
    refused = {talk.new_prefix(): metric for metric in (15, 16, 17)}  # BIRD takes 0
    prefix = talk.new_prefix()
    talk.advertise(b, refused)
    talk.advertise(b, {prefix: 14})
    talk.expect_route(a, prefix, "15 is the longest metric that still reaches", [15])
    for frame in talk.responses(a):
        for other, metric in metrics(frame).items():
            if other in refused and metric != INFINITY:
                bench.log.note_frame(frame, False)
                raise Failure(
                    f"the router announces metric {metric} for a route that was offered to it "
                    f"with {refused[other]}",
                    "an entry whose metric is over 16 is ignored, and 15 plus 1 is unreachable",
                )
    cause = "what a route's own next hop says is believed, also when it is worse"
    for metric in (2, 7):
        talk.advertise(b, {prefix: metric})
        talk.expect_route(a, prefix, cause, [metric + 1])


@check("RFC 2453 3.9.1")
def rip_request(bench: Bench) -> None:
    """Answers a request for the whole table at once, to whoever asked."""
    a, b, _ = bench.three_neighbours()
    talk = RipPeer(bench)
    talk.request_table(a)
    cause = "one entry with family 0 and metric 16 asks for the table; the answer is by unicast"
    answer = talk.expect(
        f"a response to {a.ip}", lambda f: is_response(f) and f.field("IP.dst") == a.ip, cause, 2
    )
    answer.compare({"Ether.dst": a.mac, "UDP.dport": RIP_PORT}, cause)
    if str(b.subnet) not in metrics(answer):
        raise Failure(f"the answer does not list {b.subnet}", cause)


@check("RFC 2453 3.6")
def rip_long_table(bench: Bench) -> None:
    """Sends a long table in messages of 25 entries at most."""
    a, b, _ = bench.three_neighbours()
    talk = RipPeer(bench)
    prefixes = [talk.new_prefix() for _ in range(60)]
    for start in range(0, len(prefixes), 20):
        talk.advertise(b, dict.fromkeys(prefixes[start : start + 20], 1))
    cause = "a message has room for 25 entries, so a longer table takes several"
    talk.expect_route(a, prefixes[-1], cause)
    since = talk.skip_earlier_responses()
    talk.expect_route(a, str(b.subnet), cause)  # so this is the whole table
    for prefix in prefixes:
        if not any(prefix in metrics(frame) for frame in talk.responses(a, since)):
            talk.expect_route(a, prefix, cause, within=2)
    if (most := max(len(parse_rip_entries(frame.body[8:])) for frame in talk.responses(a))) > 25:
        raise Failure(f"the router sent {most} entries in one message", cause)


@check("RFC 2453 3.4.3")
def rip_split_horizon(bench: Bench) -> None:
    """Does not offer a route back to the link that it came from, or offers it as unreachable."""
    a, b, _ = bench.three_neighbours()
    talk = RipPeer(bench)
    prefix = talk.new_prefix()
    talk.advertise(b, {prefix: 1})
    talk.expect_route(a, prefix, _LEARNS)
    talk.skip_earlier_responses()
    talk.expect_route(b, str(a.subnet), "the whole table goes out of every interface")
    for frame in talk.responses(b):
        if (metric := metrics(frame).get(prefix, INFINITY)) < INFINITY:
            bench.log.note_frame(frame, False)
            raise Failure(
                f"the router offers {prefix} back on {b.interface}, with metric {metric}",
                "on the interface that a route leads out of, leave it out or give it metric 16",
            )


@check("RFC 2453 3.8")
def rip_timeout(bench: Bench) -> None:
    """Announces a route as unreachable when it has not heard of it for the timeout."""
    a, b, _ = bench.three_neighbours()
    talk = RipPeer(bench)
    prefix, timeout = talk.new_prefix(), talk.timers.timeout
    offered = talk.skip_earlier_responses()
    talk.advertise(b, {prefix: 1})
    talk.expect_route(a, prefix, _LEARNS)
    cause = f"after {timeout:g} s a route gets metric 16, and is still announced so for a while"
    lost = talk.expect_route(a, prefix, cause, [INFINITY], timeout + talk.period)
    if lost.time - offered < 0.9 * timeout - 1:  # a clock of whole seconds may be one early
        raise Failure(f"the router dropped a route after only {lost.time - offered:.0f} s", cause)


@check("RFC 2453 3.10.1")
def rip_triggered(bench: Bench) -> None:
    """Announces a change within seconds, and does not wait for the next update."""
    a, b, _ = bench.three_neighbours()
    talk = RipPeer(bench)
    within = talk.timers.triggered + 0.5
    if within > 0.8 * talk.timers.update:
        raise LabError("it needs RIP's `triggered` well below its `update`")
    cause = f"a changed route is sent at once, or at most {talk.timers.triggered:g} s later"
    for _ in range(2):  # a regular update can happen to carry the first change, but not both
        prefix = talk.new_prefix()
        talk.advertise(b, {prefix: 1})
        talk.expect_route(a, prefix, cause, within=within)
