"""These are mistakes in ARP, and in the queue of packets that wait for ARP."""

from tests.check.faulty import pcom

MISTAKES = [
    pcom(
        "never answers ARP",
        "compares the ARP opcode in the wrong byte order",
        "arp-reply",
        "arp-only-own-address ping traceroute",
        ("ntohs(arp->operation) == 1", "arp->operation == 1"),
    ),
    pcom(
        "reply has opcode 1",
        "the opcode is",
        "arp-reply",
        "arp-only-own-address ping traceroute",
        ("send_arp(interface, 2,", "send_arp(interface, 1,"),
    ),
    pcom(
        "reply's addresses swapped",
        "an ARP reply in which the sender address is unchanged from the received frame",
        "arp-reply",
        "ping traceroute",
        (
            "memcpy(out.arp.target_mac, mac, 6);",
            "memcpy(out.arp.target_mac, mac, 6); out.arp.target_ip = out.arp.sender_ip; "
            "out.arp.sender_ip = ip;",
        ),
    ),
    pcom(
        "reply has no target MAC",
        "sends an ARP reply in which the target MAC is zero",
        "arp-reply",
        "",
        ("memcpy(out.arp.target_mac, mac, 6);", ""),
    ),
    pcom(
        "reply is broadcast",
        "an ARP reply in which the destination MAC is unchanged from the received frame",
        "arp-reply",
        "",
        ("memcpy(out.ethernet.destination, mac, 6);", ""),
    ),
    pcom(
        "reply's target is its own address",
        "an ARP reply in which the target address is unchanged from the received frame",
        "arp-reply",
        "ping traceroute",
        (
            "send_arp(interface, 2, arp->sender_mac, arp->sender_ip)",
            "send_arp(interface, 2, arp->sender_mac, arp->target_ip)",
        ),
    ),
    pcom(
        "answers for any address",
        "answers every ARP request, even a request for another address",
        "arp-only-own-address",
        "",
        (" && arp->target_ip == interfaces[interface].ip)", ")"),
    ),
    pcom(
        "exits on a request for another",
        "crashes or exits when it receives an ARP request for another address",
        "arp-only-own-address",
        "",
        (
            "    if (ntohs(arp->operation) != 2 ||",
            "    if (ntohs(arp->operation) == 1 && arp->target_ip != "
            "interfaces[interface].ip) exit(1);\n    if (ntohs(arp->operation) != 2 ||",
        ),
    ),
    pcom(
        "hardware type in host order",
        "wrong byte order",
        "arp-request",
        "arp-reply ping traceroute",
        (".hardware = htons(1)", ".hardware = 1"),
    ),
    pcom(
        "request from interface 0's address",
        "an ARP request in which the sender address is always taken from interface number 0",
        "arp-request",
        "arp-reply ping traceroute",
        (
            ".sender_ip = interfaces[interface].ip",
            ".sender_ip = interfaces[mac ? interface : 0].ip",
        ),
    ),
    pcom(
        "request not broadcast",
        "sends an ARP request in which the destination MAC is zero",
        "arp-request",
        "ping traceroute",
        ("memset(out.ethernet.destination, 0xff, 6);", ""),
    ),
    pcom(
        "broadcast has one byte",
        "sends an ARP request in which the destination MAC is always ff:00:00:00:00:00",
        "arp-request",
        "ping traceroute",
        ("memset(out.ethernet.destination, 0xff, 6);", "out.ethernet.destination[0] = 0xff;"),
    ),
    pcom(
        "request's target in host order",
        "wrong byte order",
        "arp-request",
        "ping traceroute",
        ("1, NULL, next_hop);", "1, NULL, ntohl(next_hop));"),
    ),
    *(
        pcom(
            f"request always has the MAC of interface {number}",
            f"the sender MAC is always taken from interface number {number}",
            "arp-request",
            "ping traceroute",
            (
                "sender_mac, interfaces[interface].mac, 6);",
                f"sender_mac, interfaces[operation == 1 ? {number} : interface].mac, 6);",
            ),
        )
        for number in (0, 1)
    ),
    pcom(
        "request has the incoming interface's MAC",
        "the interface that received the packet",
        "arp-request",
        "ping traceroute",
        ("static int neighbour_count,", "static int incoming, neighbour_count,"),
        (
            "memcpy(out.arp.sender_mac, interfaces[interface].mac, 6);",
            "memcpy(out.arp.sender_mac, interfaces[incoming].mac, 6);",
        ),
        (
            "        if (length > FRAME_LIMIT)",
            "        incoming = interface;\n        if (length > FRAME_LIMIT)",
        ),
    ),
    pcom(
        "asks on every interface",
        "sends each ARP request out of every interface",
        "arp-request",
        "",
        (
            "    send_arp(route->interface, 1, NULL, next_hop);",
            "    for (int i = 0; i < interface_count; i++) send_arp(i, 1, NULL, next_hop);",
        ),
    ),
    pcom(
        "resolves the destination",
        "sends an ARP request for the packet's destination instead of the route's next hop",
        "arp-next-hop",
        "arp-queue-neighbours ping traceroute",
        (
            "uint32_t next_hop = route->next_hop;",
            "uint32_t next_hop = route->next_hop = ((struct ipv4 *)(frame + 14))->destination;",
        ),
    ),
    pcom(
        "looks up the destination",
        "searches its ARP cache for the destination",
        "arp-cache",
        "arp-next-hop arp-queue-neighbours ping traceroute",
        (
            "uint8_t *mac = mac_of(next_hop);",
            "uint8_t *mac = mac_of(((struct ipv4 *)(frame + 14))->destination);",
        ),
        (
            "        if (w->route->next_hop == ip)\n            transmit(w->frame, "
            "w->length, w->route);",
            "        if (w->route->next_hop == ip) {\n memcpy(w->frame, mac_of(ip), 6); "
            "memcpy(w->frame + 6, interfaces[w->route->interface].mac, 6); "
            "net_send(w->route->interface, w->frame, w->length); }",
        ),
    ),
    pcom(
        "no cache",
        "asks again for the MAC of a neighbour",
        "arp-cache",
        "",
        ("    release(arp->sender_ip);", "    release(arp->sender_ip); neighbour_count = 0;"),
    ),
    pcom(
        "cache keyed by subnet",
        "uses one MAC for all the neighbours on a subnet",
        "arp-cache",
        "arp-queue-neighbours",
        ("neighbours[i].ip == ip", "ntohl(neighbours[i].ip ^ ip) < 256"),
    ),
    pcom(
        "static table",
        "static table of MACs",
        "arp-reply",
        "arp-only-own-address arp-request arp-next-hop arp-cache arp-queue arp-queue-neighbours",
        ("if (type == TYPE_ARP && length >= 42)", "if (type == TYPE_ARP && length > MAX_FRAME)"),
        (
            "    net_init(argc, argv);",
            "    net_init(argc, argv);\n    for (int n = 0; n < 6; n++, neighbour_count++) "
            "{\n        uint8_t host[6] = {0xde, 0xad, 0xbe, 0xef, 0, n}, other[6] = {0xca, "
            "0xfe, 0xba, 0xbe, n == 5, n == 4};\n        neighbours[n].ip = htonl(n < 4 ? "
            "0xc0a80002 + (n << 8) : 0xc0000101 + (n - 4));\n        "
            "memcpy(neighbours[n].mac, n < 4 ? host : other, 6);\n    }",
        ),
    ),
    pcom(
        "no queue",
        "loses the packets that wait",
        "arp-queue",
        "arp-queue-neighbours",
        ("waiting_count < MAX_WAITING", "0"),
    ),
    pcom(
        "queue of one",
        "keeps only the first of the packets that wait",
        "arp-queue",
        "arp-queue-neighbours",
        ("waiting_count < MAX_WAITING", "waiting_count < 1"),
    ),
    pcom(
        "queued with the old header",
        "waited for ARP in which the destination MAC is unchanged from the received frame",
        "arp-queue",
        "",
        (
            "transmit(w->frame, w->length, w->route);",
            "net_send(w->route->interface, w->frame, w->length);",
        ),
    ),
    pcom(
        "queued without its length",
        "cuts a packet that waited for ARP to a frame of 98 bytes",
        "arp-queue",
        "",
        ("slot->length = length;", "slot->length = 98;"),
    ),
    pcom(
        "sent with the reply's length",
        "cuts a packet that waited for ARP to a frame of 42 bytes",
        "arp-queue",
        "arp-queue-neighbours",
        ("transmit(w->frame, w->length, w->route);", "transmit(w->frame, 42, w->route);"),
    ),
    pcom(
        "queues the receive buffer",
        "queues a pointer to its receive buffer, and so sends the bytes of the ARP reply",
        "arp-queue",
        "arp-queue-neighbours",
        ("{ uint8_t frame[MAX_FRAME]; size_t length;", "{ uint8_t *frame; size_t length;"),
        ("memcpy(slot->frame, frame, length);", "slot->frame = frame;"),
    ),
    pcom(
        "queues a stack variable",
        "keeps all queued packets in one buffer.*Do not queue a pointer to a variable",
        "arp-queue",
        "arp-queue-neighbours",
        ("{ uint8_t frame[MAX_FRAME]; size_t length;", "{ uint8_t *frame; size_t length;"),
        (
            "static void transmit(",
            # The copy lies far below what other calls overwrite, which depends on the processor.
            "__attribute__((noinline)) static uint8_t *copied(uint8_t *frame, size_t length) "
            "{ uint8_t copy[200000], *volatile kept = copy; memcpy(kept, frame, length); "
            '__asm__ volatile("" ::: "memory"); '  # Without this, gcc -O2 leaves the copying out.
            "return kept; }\nstatic void transmit(",
        ),
        ("memcpy(slot->frame, frame, length);", "slot->frame = copied(frame, length);"),
    ),
    pcom(
        "queued packet routed twice",
        "sends a packet that waited for ARP in which the TTL is 1 too low",
        "arp-queue",
        "traceroute",
        (
            "transmit(w->frame, w->length, w->route);",
            "{ w->frame[22]--; memset(w->frame + 24, 0, 2); *(uint16_t *)(w->frame + 24) = "
            "checksum(w->frame + 14, 20); transmit(w->frame, w->length, w->route); }",
        ),
    ),
    pcom(
        "one packet for each reply",
        "handles an ARP reply wrongly: it sends only one waiting packet",
        "arp-queue",
        "",
        ("int count = waiting_count, kept = 0;", "int count = waiting_count, kept = 0, sent = 0;"),
        ("if (w->route->next_hop == ip)", "if (w->route->next_hop == ip && !sent++)"),
    ),
    pcom(
        "only the head is released",
        "checks only the head of its queue",
        "arp-queue-neighbours",
        "",
        ("if (w->route->next_hop == ip)", "if (w->route->next_hop == ip && !kept)"),
    ),
    pcom(
        "null pointer at the head",
        "handles an ARP reply wrongly: it crashes if a packet in its queue still has no MAC",
        "arp-queue-neighbours",
        "",
        (
            "        if (w->route->next_hop == ip)",
            "        memcpy(w->frame, mac_of(w->route->next_hop), "
            "6);\n        if (w->route->next_hop == ip)",
        ),
    ),
    pcom(
        "queue flushed to the wrong neighbour",
        "wait for another neighbour",
        "arp-queue-neighbours",
        "",
        (
            "if (w->route->next_hop == ip)",
            "struct route via = *w->route; via.next_hop = ip; w->route = &via; if (1)",
        ),
    ),
    pcom(
        "others' packets thrown away",
        "drops the packets that wait for other neighbours",
        "arp-queue-neighbours",
        "",
        ("waiting_count = kept;", "waiting_count = 0;"),
    ),
    pcom(
        "request has opcode 2",
        "sends an ARP request in which the opcode is always 2",
        "arp-request",
        "arp-next-hop ping traceroute",
        ("send_arp(route->interface, 1, NULL", "send_arp(route->interface, 2, NULL"),
    ),
    pcom(
        "asks for its own address",
        "ARP request in which the target address is taken from the interface that sends the frame",
        "arp-request",
        "arp-next-hop ping traceroute",
        (
            "send_arp(route->interface, 1, NULL, next_hop)",
            "send_arp(route->interface, 1, NULL, interfaces[route->interface].ip)",
        ),
    ),
    pcom(
        "asks on the incoming interface",
        "sends the ARP request out of the interface that received the packet",
        "arp-request",
        "arp-next-hop ping traceroute",
        (
            "send_arp(route->interface, 1, NULL",
            "send_arp(lookup(((struct ipv4 *)(frame + 14))->source)->interface, 1, NULL",
        ),
    ),
    pcom(
        "ARP's EtherType in host order",
        "EtherType is in the wrong byte order",
        "arp-reply",
        "arp-request ping traceroute",
        (".type = htons(TYPE_ARP)", ".type = TYPE_ARP"),
    ),
    pcom(
        "reply leaves by interface 0",
        "sends an ARP reply out of rr-0-1 every time",
        "arp-reply",
        "ping traceroute",
        (
            "net_send(interface, &out, sizeof out);",
            "net_send(operation == 2 ? 0 : interface, &out, sizeof out);",
        ),
    ),
    pcom(
        "reply's opcode compared in network order",
        "compares the ARP opcode in the wrong byte order",
        "arp-queue",
        "arp-next-hop arp-queue-neighbours ping traceroute",
        ("ntohs(arp->operation) != 2", "arp->operation != 2"),
    ),
    pcom(
        "queue released on interface 0",
        "sends a packet that waited for ARP out of rr-0-1 every time",
        "arp-queue",
        "arp-queue-neighbours",
        (
            "transmit(w->frame, w->length, w->route);",
            "{ memcpy(w->frame, mac_of(ip), 6); "
            "memcpy(w->frame + 6, interfaces[w->route->interface].mac, 6); "
            "net_send(0, w->frame, w->length); }",
        ),
    ),
    pcom(
        "queue never emptied",
        "wrongly: it leaves packets in its queue after sending them, and sends them again",
        "arp-queue",
        "",
        ("        else\n            queue[kept++] = *w;", "        queue[kept++] = *w;"),
    ),
    pcom(
        "cache of one entry",
        "when it learns the MAC of another",
        "arp-cache",
        "",
        (
            "    if (!mac_of(arp->sender_ip))\n        neighbours[neighbour_count++].ip",
            "    neighbour_count = 1; neighbours[0].ip",
        ),
    ),
    pcom(
        "cache gives its first entry",
        "one neighbour's MAC for every next hop",
        "arp-cache",
        "arp-request forward-ethernet ping traceroute",
        (
            "if (neighbours[i].ip == ip)\n            return",
            "if (neighbours[i].ip)\n            return",
        ),
    ),
    pcom(
        "cache copies 4 bytes",
        "a forwarded packet in which the destination MAC is correct only in its first 4 bytes",
        "forward-ethernet",
        "arp-cache arp-queue ping traceroute",
        (
            "memcpy(mac_of(arp->sender_ip), arp->sender_mac, 6);",
            "memcpy(mac_of(arp->sender_ip), arp->sender_mac, 4);",
        ),
    ),
    pcom(
        "cache points into the buffer",
        "pointer into its receive buffer",
        "forward-ethernet",
        "arp-cache ping traceroute",
        ("uint8_t mac[6]; } neighbours", "uint8_t *mac; } neighbours"),
        ("    if (!mac_of(arp->sender_ip))\n", ""),
        (
            "memcpy(mac_of(arp->sender_ip), arp->sender_mac, 6);",
            "neighbours[neighbour_count - 1].mac = arp->sender_mac;",
        ),
    ),
    pcom(
        "request's lengths swapped",
        "in which the hardware address length has the value that belongs in the opposite field",
        "arp-request",
        "ping traceroute",
        (".hardware_size = 6", ".hardware_size = mac ? 6 : 4"),
        (".protocol_size = 4", ".protocol_size = mac ? 4 : 6"),
    ),
]
