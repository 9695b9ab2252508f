"""These mistakes affect every packet, so they lose every check that forwards a packet."""

from tests.check.faulty import pcom


def fatal(name, says, *patches):
    """Return such a mistake. The other checks that it loses are not listed."""
    return pcom(name, says, "forward", "", *patches)


MISTAKES = [
    fatal(
        "MAC compared with interface 0's",
        "compares the destination of every frame with the MAC of its first interface",
        ("!memcmp(frame, interfaces[interface].mac, 6)", "!memcmp(frame, interfaces[0].mac, 6)"),
    ),
    fatal(
        "MAC test reversed",
        "drops the frames that are sent to its MAC",
        (
            "!memcmp(frame, interfaces[interface].mac, 6)",
            "memcmp(frame, interfaces[interface].mac, 6)",
        ),
    ),
    fatal(
        "checksum test reversed",
        "whose IP checksum is correct",
        ("checksum(ip, 20) != 0", "checksum(ip, 20) == 0"),
    ),
    fatal("TTL test reversed", "has the TTL test reversed", ("ip->ttl <= 1", "ip->ttl > 1")),
    fatal(
        "looks up the source",
        "looks up a packet's source",
        ("lookup(ip->destination)", "lookup(ip->source)"),
    ),
    fatal(
        "looks up in host order",
        "different byte orders for the destination and for its routing table",
        ("lookup(ip->destination)", "lookup(ntohl(ip->destination))"),
    ),
    fatal(
        "next hop in host order",
        "sends an ARP request with the next hop's address in the wrong byte order",
        ("uint32_t next_hop = route->next_hop;", "uint32_t next_hop = ntohl(route->next_hop);"),
    ),
    fatal(
        "interface off by one",
        "sends a forwarded packet out of the wrong interface, whose index is off by 1",
        (
            "net_send(route->interface, frame, length);",
            "net_send((route->interface + 1) % interface_count, frame, length);",
        ),
    ),
    fatal(
        "sent back",
        "sends a forwarded packet out of the interface that received the packet",
        ("net_send(route->interface, frame, length);", "net_send(cur, frame, length);"),
        ("static int neighbour_count,", "static int cur, neighbour_count,"),
        ("uint16_t type =", "cur = interface; uint16_t type ="),
    ),
    fatal(
        "sent everywhere",
        "sends a forwarded packet out of every interface",
        (
            "net_send(route->interface, frame, length);",
            "for (int i = 0; i < interface_count; i++) net_send(i, frame, length);",
        ),
    ),
    fatal(
        "only the headers are sent",
        "cuts a forwarded packet to a frame of 34 bytes",
        ("net_send(route->interface, frame, length);", "net_send(route->interface, frame, 34);"),
    ),
    fatal(
        "sent from the IP header on",
        "leaves out the first 14 bytes of a forwarded packet",
        (
            "net_send(route->interface, frame, length);",
            "net_send(route->interface, frame + 14, length - 14);",
        ),
    ),
    fatal(
        "exits after forwarding",
        "crashes or exits after it has sent an ARP request",
        (
            "    transmit(frame, length, route);\n}",
            "    transmit(frame, length, route); exit(0);\n}",
        ),
    ),
    fatal(
        "exits after one frame",
        "crashes or exits after it has handled one frame",
        (
            "handle_ip(interface, frame, length);\n    }",
            "handle_ip(interface, frame, length);\n break; }",
        ),
    ),
    fatal(
        "takes no ARP under 60 bytes",
        "ignores an ARP frame of 42 bytes, but accepts one that is padded to 60 bytes",
        ("length >= 42", "length >= 60"),
    ),
]
