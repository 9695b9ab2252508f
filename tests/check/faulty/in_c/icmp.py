"""Mistakes in echo replies and ICMP errors."""

from tests.check.faulty import pcom

MISTAKES = [
    pcom(
        "any ICMP taken for our own",
        "pings that are only passing through",
        "forward",
        "ping traceroute",
        ("if (is_ours(ip->destination)) {", "if (is_ours(ip->destination) || ip->protocol == 1) {"),
    ),
    pcom(
        "other addresses ignored",
        "only for the address of the interface",
        "echo-any-address",
        "",
        (
            "if (is_ours(ip->destination)) {",
            "if (is_ours(ip->destination) && ip->destination == interfaces[interface].ip) {",
        ),
    ),
    pcom(
        "no ICMP",
        "has no ICMP",
        "echo-reply",
        "echo-data echo-any-address error-unused time-exceeded net-unreachable error-quote "
        "traceroute",
        ("if (is_ours(ip->destination)) {", "if (is_ours(ip->destination) && !length) {"),
        ("net_send(interface, out, 42 + size);", ""),
    ),
    pcom(
        "ICMP checksum verified over 8 bytes",
        "over the first 8 bytes only",
        "echo-reply",
        "echo-data echo-any-address",
        (" && icmp->type == 8)", " && icmp->type == 8 && !checksum(icmp, 8))"),
    ),
    pcom(
        "reply has type 8",
        "still that of the frame that came in",
        "echo-reply",
        "echo-any-address",
        ("reply = {.type = 0,", "reply = {.type = 8,"),
    ),
    pcom(
        "sequence byte-swapped",
        "sequence number is in the wrong byte order",
        "echo-reply",
        "",
        (".sequence = icmp->sequence", ".sequence = htons(icmp->sequence)"),
    ),
    pcom(
        "identifier and sequence zeroed",
        "identifier and sequence number are zero",
        "echo-reply",
        "",
        (", .id = icmp->id, .sequence = icmp->sequence}", "}"),
    ),
    pcom(
        "echo data dropped",
        "none of the request's data",
        "echo-data",
        "",
        ("icmp + 1, total - 28);", "icmp + 1, 0);"),
    ),
    pcom(
        "echo data from the wrong offset",
        "from the wrong offset",
        "echo-data",
        "",
        ("icmp + 1, total - 28);", "icmp + 2, total - 28);"),
    ),
    pcom(
        "reply's TTL changed, and not its checksum",
        "though the TTL changed",
        "echo-reply",
        "",
        (
            "    *icmp = head;",
            "    if (!head.type) { *ip = *original; ip->source = source; "
            "ip->destination = original->source; ip->ttl = 200; }\n    *icmp = head;",
        ),
    ),
    pcom(
        "ICMP checksum covers only its header",
        "covers only the first 8 bytes",
        "echo-reply",
        "time-exceeded net-unreachable echo-data traceroute",
        ("checksum(icmp, 8 + size)", "checksum(icmp, 8)"),
    ),
    pcom(
        "ICMP checksum byte-swapped",
        "two bytes swapped",
        "echo-reply",
        "echo-data time-exceeded net-unreachable traceroute",
        ("checksum(icmp, 8 + size);", "ntohs(checksum(icmp, 8 + size));"),
    ),
    pcom(
        "total length in host order",
        "IP length in host byte order",
        "echo-reply",
        "time-exceeded net-unreachable echo-data error-quote traceroute",
        ("htons(28 + size)", "28 + size"),
    ),
    pcom(
        "total length counts the Ethernet header",
        "counts the Ethernet header",
        "echo-reply",
        "echo-data time-exceeded net-unreachable error-quote traceroute",
        ("htons(28 + size)", "htons(42 + size)"),
    ),
    pcom(
        "total length leaves out the quote",
        "leaves out the quote",
        "time-exceeded",
        "net-unreachable error-quote traceroute",
        ("htons(28 + size)", "htons(head.type ? 28 : 28 + size)"),
    ),
    pcom(
        "TTL 1 forwarded",
        "but not a TTL of 1",
        "time-exceeded",
        "error-quote error-unused traceroute",
        ("ip->ttl <= 1", "ip->ttl < 1"),
    ),
    pcom(
        "TTL 0 wraps", "but not a TTL of 0", "time-exceeded", "", ("ip->ttl <= 1", "ip->ttl == 1")
    ),
    pcom(
        "expired packet forwarded too",
        "the expired packet on",
        "time-exceeded",
        "",
        ("send_error(interface, frame, 11);\n        return;", "send_error(interface, frame, 11);"),
    ),
    pcom(
        "no route is silent",
        "sends no net unreachable",
        "net-unreachable",
        "error-quote error-unused",
        ("send_error(interface, frame, 3);", ""),
    ),
    pcom(
        "no route crashes",
        "sends no net unreachable",
        "net-unreachable",
        "error-quote error-unused",
        ("if (!route) {", "if (0) {"),
    ),
    pcom(
        "wrong unreachable code",
        "ICMP.code is 1",
        "net-unreachable",
        "",
        ("{.type = type}", "{.type = type, .code = type == 3}"),
    ),
    pcom(
        "error from the packet's destination",
        "source address is the destination of the packet",
        "time-exceeded",
        "net-unreachable traceroute",
        (
            "frame, interfaces[interface].ip, head,",
            "frame, ((struct ipv4 *)(frame + 14))->destination, head,",
        ),
    ),
    pcom("no quote", "quotes nothing", "error-quote", "traceroute", ("QUOTE 28", "QUOTE 0")),
    pcom(
        "quotes the Ethernet header",
        "starts at the Ethernet header",
        "error-quote",
        "traceroute",
        ("frame + 14, QUOTE", "frame, QUOTE"),
    ),
    pcom(
        "quotes only the IP header",
        "quotes only 20 bytes",
        "error-quote",
        "traceroute",
        ("QUOTE 28", "QUOTE 20"),
    ),
    pcom(
        "stale bytes after the quote",
        "stale bytes after",
        "error-quote",
        "",
        ("QUOTE 28", "QUOTE 64"),
        (
            "memcpy(icmp + 1, data, size);",
            "memset(icmp + 1, 0xa5, size); memcpy(icmp + 1, data, head.type ? 28 : size);",
        ),
    ),
    pcom(
        "unused field not cleared",
        "unused field is not cleared",
        "error-unused",
        "",
        (
            "struct icmp head = {.type = type};",
            "struct icmp head = *(struct icmp *)(frame + 34); head.type = type; "
            "head.code = head.checksum = 0;",
        ),
    ),
    pcom(
        "crashes unless the packet is ICMP",
        "a packet that is not ICMP",
        "time-exceeded",
        "error-unused net-unreachable error-quote traceroute",
        (
            "    struct icmp head = {.type = type};",
            "    struct icmp *volatile inner = frame[23] == 1 ? (void *)(frame + 34) : "
            "NULL;\n    struct icmp head = {.type = inner->type == 255 ? 0 : type};",
        ),
    ),
]
