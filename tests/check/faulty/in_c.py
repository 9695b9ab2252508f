"""Mistakes in a PCom solution."""

from tests.check.faulty import Mistake

REAL_HOSTS = "ping traceroute"
ICMP = "echo-reply time-exceeded net-unreachable"
LINEAR_SEARCH = (
    "for (size_t i = 0; i < route_count; i++)"
    " if ((address & routes[i].mask) == routes[i].prefix) {}"
    " if (route_count) return best;"
)


def pcom(name, caught_by, also_costs, old, new):
    return Mistake(name, "pcom", caught_by, also_costs, old, new)


MISTAKES = [
    # ARP
    pcom(
        "never answers ARP",
        "arp-reply",
        REAL_HOSTS,
        "ntohs(arp->operation) == 1",
        "arp->operation == 1",
    ),
    pcom(
        "reply has opcode 1",
        "arp-reply",
        REAL_HOSTS,
        "send_arp(interface, 2,",
        "send_arp(interface, 1,",
    ),
    pcom(
        "reply's addresses swapped",
        "arp-reply",
        REAL_HOSTS,
        "memcpy(out.arp.target_mac, mac, 6);",
        "memcpy(out.arp.target_mac, mac, 6); out.arp.target_ip = out.arp.sender_ip; "
        "out.arp.sender_ip = ip;",
    ),
    pcom("reply has no target MAC", "arp-reply", "", "memcpy(out.arp.target_mac, mac, 6);", ""),
    pcom("reply is broadcast", "arp-reply", "", "memcpy(out.ethernet.destination, mac, 6);", ""),
    pcom(
        "hardware type in host order",
        "arp-request",
        f"arp-reply {REAL_HOSTS}",
        ".hardware = htons(1)",
        ".hardware = 1",
    ),
    pcom(
        "request from interface 0's address",
        "arp-request",
        f"arp-reply {REAL_HOSTS}",
        ".sender_ip = interfaces[interface].ip",
        ".sender_ip = interfaces[mac ? interface : 0].ip",
    ),
    pcom(
        "request not broadcast",
        "arp-request",
        REAL_HOSTS,
        "memset(out.ethernet.destination, 0xff, 6);",
        "",
    ),
    pcom(
        "request's target in host order",
        "arp-request",
        REAL_HOSTS,
        "1, NULL, next_hop);",
        "1, NULL, ntohl(next_hop));",
    ),
    pcom(
        "resolves the destination",
        "arp-next-hop",
        f"arp-queue arp-queue-neighbours {REAL_HOSTS}",
        "uint32_t next_hop = route->next_hop;",
        "uint32_t next_hop = route->next_hop = ((struct ipv4 *)(frame + 14))->destination;",
    ),
    pcom(
        "no cache",
        "arp-cache",
        "",
        "    release(arp->sender_ip);",
        "    release(arp->sender_ip); neighbour_count = 0;",
    ),
    pcom(
        "cache keyed by subnet",
        "arp-cache",
        "arp-queue-neighbours",
        "neighbours[i].ip == ip",
        "ntohl(neighbours[i].ip ^ ip) < 256",
    ),
    pcom("no queue", "arp-queue", "arp-queue-neighbours", "waiting_count < MAX_WAITING", "0"),
    pcom(
        "queue of one",
        "arp-queue",
        "arp-queue-neighbours",
        "waiting_count < MAX_WAITING",
        "waiting_count < 1",
    ),
    pcom(
        "queued with the old header",
        "arp-queue",
        "",
        "transmit(w->frame, w->length, w->route);",
        "net_send(w->route->interface, w->frame, w->length);",
    ),
    pcom(
        "queued without its length", "arp-queue", "", "slot->length = length;", "slot->length = 98;"
    ),
    pcom(
        "queued packet routed twice",
        "arp-queue",
        "traceroute",
        "transmit(w->frame, w->length, w->route);",
        "{ w->frame[22]--; memset(w->frame + 24, 0, 2); "
        "*(uint16_t *)(w->frame + 24) = checksum(w->frame + 14, 20); transmit(w->frame, "
        "w->length, w->route); }",
    ),
    pcom(
        "queue flushed to the wrong neighbour",
        "arp-queue-neighbours",
        "",
        "if (w->route->next_hop == ip)",
        "struct route via = *w->route; via.next_hop = ip; w->route = &via; if (1)",
    ),
    pcom(
        "others' packets thrown away",
        "arp-queue-neighbours",
        "",
        "waiting_count = kept;",
        "waiting_count = 0;",
    ),
    # Forwarding
    pcom(
        "sent twice",
        "forward",
        "",
        "net_send(route->interface, frame, length);",
        "net_send(route->interface, frame, length); net_send(route->interface, frame, length);",
    ),
    pcom(
        "any ICMP taken for our own",
        "forward",
        REAL_HOSTS,
        "if (ip->destination == interfaces[interface].ip) {",
        "if (ip->destination == interfaces[interface].ip || ip->protocol == 1) {",
    ),
    pcom(
        "source MAC not rewritten",
        "forward-ethernet",
        "arp-queue",
        "memcpy(ethernet->source, interfaces[route->interface].mac, 6);",
        "",
    ),
    pcom(
        "MAC copied as 4 bytes",
        "forward-ethernet",
        f"arp-queue arp-cache {REAL_HOSTS}",
        "memcpy(ethernet->destination, mac, 6);",
        "memcpy(ethernet->destination, mac, 4);",
    ),
    pcom(
        "buffer too small", "forward-unchanged", "echo-data", "FRAME_LIMIT 1400", "FRAME_LIMIT 1024"
    ),
    pcom("TOS cleared", "forward-unchanged", "", "ip->ttl--;", "ip->ttl--; ip->tos = 0;"),
    pcom("TTL not lowered", "ttl-decrement", "traceroute", "ip->ttl--;", ""),
    pcom("TTL lowered twice", "ttl-decrement", "traceroute", "ip->ttl--;", "ip->ttl -= 2;"),
    pcom("TTL 2 expires", "ttl-decrement", "traceroute", "ip->ttl <= 1", "ip->ttl <= 2"),
    pcom("TTL is signed", "ttl-decrement", "", "ip->ttl <= 1", "(int8_t)ip->ttl <= 1"),
    pcom(
        "checksum not updated",
        "checksum-update",
        REAL_HOSTS,
        "ip->checksum = 0;\n    ip->checksum = checksum(ip, 20); /*",
        "/*",
    ),
    pcom("checksum not zeroed first", "checksum-update", REAL_HOSTS, "ip->checksum = 0;", ""),
    pcom(
        "checksum in host order",
        "checksum-update",
        REAL_HOSTS,
        "checksum(ip, 20); /*",
        "ntohs(checksum(ip, 20)); /*",
    ),
    pcom(
        "incremental update loses the carry",
        "checksum-update",
        "",
        "ip->checksum = 0;\n    ip->checksum = checksum(ip, 20); /*",
        "ip->checksum = htons(ntohs(ip->checksum) + 0x100); /*",
    ),
    pcom("checksum not verified", "checksum-verify", "", "if (checksum(ip, 20) != 0)", "if (0)"),
    pcom(
        "checksum compared as one byte",
        "checksum-verify",
        "",
        "if (checksum(ip, 20) != 0)",
        "if ((uint8_t)checksum(ip, 20) != 0)",
    ),
    pcom(
        "first match wins",
        "longest-prefix",
        "",
        "struct node *node = &root;\n    for (int depth = 0; node;",
        f"{LINEAR_SEARCH.format('return &routes[i];')} struct node *node = &root; "
        "for (int depth = 0; node;",
    ),
    pcom(
        "last match wins",
        "longest-prefix",
        "",
        "struct node *node = &root;\n    for (int depth = 0; node;",
        f"{LINEAR_SEARCH.format('best = &routes[i];')} struct node *node = &root; "
        "for (int depth = 0; node;",
    ),
    pcom(
        "shortest match wins", "longest-prefix", "", "if (node->route)", "if (node->route && !best)"
    ),
    pcom("trie stops before /32", "longest-prefix", "", "depth < 32 ?", "depth < 31 ?"),
    pcom(
        "masks rounded to bytes",
        "prefix-lengths",
        "",
        "__builtin_popcount(route->mask)",
        "__builtin_popcount(route->mask) / 8 * 8",
    ),
    pcom(
        "mask counted in the wrong byte order",
        "prefix-lengths",
        "",
        "__builtin_popcount(route->mask)",
        "__builtin_ctzll(~(uint64_t)route->mask)",
    ),
    pcom(
        "every mask taken for /24",
        "prefix-lengths",
        "longest-prefix",
        "__builtin_popcount(route->mask)",
        "24",
    ),
    pcom(
        "table too small",
        "large-table",
        "ping",
        "i < route_count; i++)\n        insert",
        "i < route_count && i < 10000; i++)\n        insert",
    ),
    pcom(
        "leaks until it stops",
        "thousand-packets",
        "",
        "ip->ttl--;",
        "static int used; if (++used > 512) return; ip->ttl--;",
    ),
    # ICMP
    pcom("reply has type 8", "echo-reply", "", "reply = {.type = 0,", "reply = {.type = 8,"),
    pcom(
        "sequence byte-swapped",
        "echo-reply",
        "",
        ".sequence = icmp->sequence",
        ".sequence = htons(icmp->sequence)",
    ),
    pcom("echo data dropped", "echo-data", "", "icmp + 1, total - 28);", "icmp + 1, 0);"),
    pcom("odd byte left out of the sum", "echo-data", "", "if (length % 2)", "if (0)"),
    pcom(
        "odd byte in the low half",
        "echo-data",
        "",
        "sum += bytes[length - 1] << 8;",
        "sum += bytes[length - 1];",
    ),
    pcom(
        "ICMP checksum covers only its header",
        "echo-reply",
        f"{ICMP} echo-data traceroute",
        "checksum(icmp, 8 + size)",
        "checksum(icmp, 8)",
    ),
    pcom(
        "total length in host order",
        "echo-reply",
        f"{ICMP} echo-data error-quote traceroute",
        "htons(28 + size)",
        "28 + size",
    ),
    pcom(
        "TTL 1 forwarded", "time-exceeded", "error-quote traceroute", "ip->ttl <= 1", "ip->ttl < 1"
    ),
    pcom("TTL 0 wraps", "time-exceeded", "", "ip->ttl <= 1", "ip->ttl == 1"),
    pcom(
        "expired packet forwarded too",
        "time-exceeded",
        "",
        "send_error(interface, frame, 11);\n        return;",
        "send_error(interface, frame, 11);",
    ),
    pcom(
        "no route is silent",
        "net-unreachable",
        "error-quote",
        "send_error(interface, frame, 3);",
        "",
    ),
    pcom("no route crashes", "net-unreachable", "error-quote", "if (!route) {", "if (0) {"),
    pcom(
        "wrong unreachable code",
        "net-unreachable",
        "",
        "{.type = type}",
        "{.type = type, .code = type == 3}",
    ),
    pcom(
        "quotes the Ethernet header",
        "error-quote",
        "traceroute",
        "frame + 14, QUOTE",
        "frame, QUOTE",
    ),
    pcom("quotes only the IP header", "error-quote", "traceroute", "QUOTE 28", "QUOTE 20"),
    pcom(
        "quotes a zeroed checksum",
        "error-quote",
        "",
        "    if (ip->ttl <= 1) {",
        "    ip->checksum = 0;\n    if (ip->ttl <= 1) {",
    ),
]
