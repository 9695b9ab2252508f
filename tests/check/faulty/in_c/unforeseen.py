"""These mistakes depend on an earlier packet, a size, a count, two interfaces or long use.

No check catches the mistakes in `HARMLESS`. They cost no points, and their findings must be advice.
"""

from tests.check.faulty import pcom

ERRORS = "time-exceeded net-unreachable error-quote traceroute"
FORWARD = "    transmit(frame, length, route);\n}"
LOOKUP = "struct route *route = lookup(ip->destination);"
RELEASE = (
    "        if (w->route->next_hop == ip)\n            transmit(w->frame, w->length, w->route);"
)
EVERYTHING = (
    "arp-request arp-next-hop arp-cache arp-queue arp-queue-neighbours forward forward-ethernet "
    "forward-unchanged foreign-mac ttl-decrement checksum-update checksum-verify longest-prefix "
    "prefix-lengths default-route scattered-routes large-table lookup-speed echo-reply echo-data "
    f"echo-any-address error-unused thousand-packets ping {ERRORS}"
)

MISTAKES = [
    pcom(
        "a whole error with a short IP length",
        "ICMP error in which the IP length leaves out 20 bytes",
        "error-quote",
        ERRORS,
        ("htons(28 + size)", "htons(head.type ? 36 : 28 + size)"),
    ),
    pcom(
        "a short length in the IP header and in the sum",
        "IP length leaves out 8 bytes.*also.*ICMP checksum leaves out 8 bytes",
        "error-quote",
        ERRORS,
        ("htons(28 + size)", "htons(head.type ? 48 : 28 + size)"),
        ("checksum(icmp, 8 + size)", "checksum(icmp, head.type ? 28 : 8 + size)"),
    ),
    pcom(
        "an echo reply with 4 bytes of ICMP",
        "cuts an echo reply to a frame of 38 bytes",
        "echo-reply",
        "echo-data echo-any-address",
        ("out, 42 + size);", "out, head.type ? 42 + size : 38);"),
    ),
    pcom(
        "the last lookup is remembered for its /24",
        "reuses the route of the last lookup for any address in the same /24",
        "longest-prefix",
        "prefix-lengths",
        (
            LOOKUP,
            "static struct route *route; static uint32_t last; "
            "if ((ip->destination & 0xffffff) != last) route = lookup(ip->destination); "
            "last = ip->destination & 0xffffff;",
        ),
    ),
    pcom(
        "a lookup that gives a zeroed entry",
        "a route that is all zeros",
        "net-unreachable",
        "error-quote error-unused",
        ("struct route *best = NULL;", "static struct route none; struct route *best = &none;"),
    ),
    pcom(
        "a route is matched on its gateway",
        "with a route's next hop",
        "longest-prefix",
        EVERYTHING,
        ("ntohl(route->prefix) >> (31", "ntohl(route->next_hop) >> (31"),
    ),
    pcom(
        "a trie with two faults",
        "one bit longer|forgets the best match",
        "longest-prefix",
        EVERYTHING,
        ("depth < length;", "depth <= length && depth < 32;"),
        ("        if (node->route)\n            best", "        best"),
    ),
    pcom(
        "a sum of 16 bits",
        "keeps its sum in 16 bits",
        "forward",
        EVERYTHING,
        ("uint32_t sum = 0;", "uint16_t sum = 0;"),
    ),
    pcom(
        "a sum of signed bytes",
        "reads the bytes as signed numbers",
        "forward",
        EVERYTHING,
        ("const uint8_t *bytes = data;", "const int8_t *bytes = data;"),
    ),
    pcom(
        "an extra dequeue",
        "it loses every second packet in its queue, as if it removed two packets for each that "
        "it sent",
        "arp-queue",
        "arp-queue-neighbours",
        (RELEASE, RELEASE.replace("w->route);", "w->route), i++;")),
    ),
    pcom(
        "the queue is refilled while it is drained",
        "queue still has no MAC, as if it put packets back into the queue that it is emptying",
        "arp-queue-neighbours",
        "",
        ("            queue[kept++] = *w;", "            i--;"),
    ),
    pcom(
        "the receive buffer is as small as a queued packet",
        "cuts later frames to the size of a packet that waited",
        "forward-unchanged",
        "arp-queue echo-data traceroute",
        ("static int neighbour_count,", "static int room = FRAME_LIMIT, neighbour_count,"),
        (RELEASE, RELEASE.replace("w->route);", "w->route), room = w->length;")),
        (FORWARD, "    transmit(frame, length < room ? length : room, route);\n}"),
    ),
    pcom(
        "the ninth packet is lost",
        "does not forward a packet",
        "arp-cache",
        EVERYTHING,
        ("ip->ttl--;", "static int n; if (++n == 9) return; ip->ttl--;"),
    ),
    pcom(
        "one pair of interfaces",
        "if the incoming interface is r-1 and the outgoing interface is r-0",
        "forward",
        EVERYTHING,
        ("ip->ttl--;", "if (interface == 2 && route->interface == 1) return; ip->ttl--;"),
    ),
    pcom(
        "a length in one byte",
        "if the packet's length is 242 or more",
        "forward-unchanged",
        "arp-queue",
        ("ip->ttl--;", "if ((uint8_t)length != length) return; ip->ttl--;"),
    ),
    pcom(
        "asks without end",
        "sends frames or computes without end",
        "arp-queue",
        EVERYTHING,
        ("    send_arp(route->interface, 1,", "    for (;;) send_arp(route->interface, 1,"),
    ),
]

HARMLESS = [
    pcom(
        "a waiting packet leaves with the EtherType of ARP",
        "waited for ARP in which the EtherType is always 0x0806",
        "",
        "",
        (RELEASE, RELEASE.replace("transmit(", "w->frame[13] = 6, transmit(")),
    ),
    pcom(
        "no way back out of the same interface",
        "never forwards a packet out of the interface that received it",
        "",
        "",
        ("ip->ttl--;", "if (route->interface == interface) return; ip->ttl--;"),
    ),
    pcom(
        "any packet is answered as a ping",
        "answers any packet that is addressed to the router as if it were a ping",
        "",
        "",
        ("ip->protocol == 1 && total >= 28", "total >= 28"),
        (" && icmp->type == 8)", ")"),
    ),
    pcom(
        "the TTL is tested first",
        "a ping with TTL 1 expires",
        "",
        "",
        ("if (is_ours(ip->destination)) {", "if (is_ours(ip->destination) && ip->ttl > 1) {"),
    ),
    pcom(
        "a buffer of 1,500 bytes",
        "reads only the first 1500 bytes of a frame",
        "",
        "",
        ("FRAME_LIMIT 1400", "FRAME_LIMIT 1500"),
    ),
    pcom(
        "errors are sent twice",
        "time exceeded twice, if the TTL is 0",
        "",
        "",
        (
            "out, 42 + size);",
            "out, 42 + size); if (head.type == 11 && frame[22] == 0) "
            "net_send(interface, out, 42 + size);",
        ),
    ),
    pcom(
        "long use fills the ARP cache",
        "if it has received a packet that must wait for an ARP reply at least 100 times before",
        "",
        "",
        (
            "    if (!mac_of(arp->sender_ip))\n",
            "    if (neighbour_count == 100) abort();\n    if (!mac_of(arp->sender_ip))\n",
        ),
    ),
]
