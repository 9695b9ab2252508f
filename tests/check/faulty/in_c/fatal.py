"""Mistakes that spoil every packet, so that they cost every check in which one is forwarded."""

from tests.check.faulty import pcom


def fatal(name, says, *patches):
    return pcom(name, says, "forward", "", *patches)


MISTAKES = [
    fatal(
        "MAC compared with interface 0's",
        "with the MAC of rr-0-1",
        ("!memcmp(frame, interfaces[interface].mac, 6)", "!memcmp(frame, interfaces[0].mac, 6)"),
    ),
    fatal(
        "MAC test reversed",
        "drops the frames that come to its own MAC",
        (
            "!memcmp(frame, interfaces[interface].mac, 6)",
            "memcmp(frame, interfaces[interface].mac, 6)",
        ),
    ),
    fatal(
        "checksum test reversed",
        "whose IP checksum is right",
        ("checksum(ip, 20) != 0", "checksum(ip, 20) == 0"),
    ),
    fatal("TTL test reversed", "the wrong way round", ("ip->ttl <= 1", "ip->ttl > 1")),
    fatal(
        "looks up the source",
        "looks up a packet's source",
        ("lookup(ip->destination)", "lookup(ip->source)"),
    ),
    fatal(
        "looks up in host order",
        "another byte order than its table",
        ("lookup(ip->destination)", "lookup(ntohl(ip->destination))"),
    ),
    fatal(
        "next hop in host order",
        "target address is in the wrong byte order",
        ("uint32_t next_hop = route->next_hop;", "uint32_t next_hop = ntohl(route->next_hop);"),
    ),
    fatal(
        "interface off by one",
        "out of another interface",
        (
            "net_send(route->interface, frame, length);",
            "net_send((route->interface + 1) % interface_count, frame, length);",
        ),
    ),
    fatal(
        "sent back",
        "the interface that it came in by",
        ("net_send(route->interface, frame, length);", "net_send(cur, frame, length);"),
        ("static int neighbour_count,", "static int cur, neighbour_count,"),
        ("uint16_t type =", "cur = interface; uint16_t type ="),
    ),
    fatal(
        "sent everywhere",
        "several interfaces",
        (
            "net_send(route->interface, frame, length);",
            "for (int i = 0; i < interface_count; i++) net_send(i, frame, length);",
        ),
    ),
    fatal(
        "only the headers are sent",
        "frames of 34 bytes",
        ("net_send(route->interface, frame, length);", "net_send(route->interface, frame, 34);"),
    ),
    fatal(
        "sent from the IP header on",
        "starts at byte 0",
        (
            "net_send(route->interface, frame, length);",
            "net_send(route->interface, frame + 14, length - 14);",
        ),
    ),
    fatal(
        "exits after forwarding",
        "does not survive a packet that it should forward",
        (
            "    transmit(frame, length, route);\n}",
            "    transmit(frame, length, route); exit(0);\n}",
        ),
    ),
    fatal(
        "exits after one frame",
        "does not survive its first frame",
        (
            "handle_ip(interface, frame, length);\n    }",
            "handle_ip(interface, frame, length);\n break; }",
        ),
    ),
    fatal(
        "takes no ARP under 60 bytes", "ARP request of 42 bytes", ("length >= 42", "length >= 60")
    ),
]
