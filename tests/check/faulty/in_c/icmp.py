"""These are mistakes in echo replies and ICMP errors."""

from tests.check.faulty import pcom

MISTAKES = [
    pcom(
        "any ICMP treated as for the router",
        "pings that are addressed to other machines",
        "forward",
        "ping traceroute",
        ("if (is_ours(ip->destination)) {", "if (is_ours(ip->destination) || ip->protocol == 1) {"),
    ),
    pcom(
        "other addresses ignored",
        "only if its destination is the address of the receiving interface",
        "echo-any-address",
        "",
        (
            "if (is_ours(ip->destination)) {",
            "if (is_ours(ip->destination) && ip->destination == interfaces[interface].ip) {",
        ),
    ),
    pcom(
        "no ICMP",
        "an ICMP message when it receives a packet that it should answer with ICMP",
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
        "is unchanged from the received frame",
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
        "sends an echo reply in which the identifier is zero",
        "echo-reply",
        "",
        (", .id = icmp->id, .sequence = icmp->sequence}", "}"),
    ),
    pcom(
        "echo data dropped",
        "does not copy the data of a ping into the echo reply",
        "echo-data",
        "",
        ("icmp + 1, total - 28);", "icmp + 1, 0);"),
    ),
    pcom(
        "echo data from the wrong offset",
        "in which the data is copied from byte 50 of the received frame instead of byte 42",
        "echo-data",
        "",
        ("icmp + 1, total - 28);", "icmp + 2, total - 28);"),
    ),
    pcom(
        "reply's TTL changed, and not its checksum",
        "sends an echo reply in which the IP checksum is unchanged from the received frame",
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
        "in which the ICMP checksum leaves out everything after the 8 bytes of ICMP header",
        "echo-reply",
        "time-exceeded net-unreachable echo-data traceroute",
        ("checksum(icmp, 8 + size)", "checksum(icmp, 8)"),
    ),
    pcom(
        "ICMP checksum byte-swapped",
        "an ICMP message in which the ICMP checksum is in the wrong byte order",
        "echo-reply",
        "echo-data time-exceeded net-unreachable traceroute",
        ("checksum(icmp, 8 + size);", "ntohs(checksum(icmp, 8 + size));"),
    ),
    pcom(
        "total length in host order",
        "sends an ICMP message in which the IP length is in the wrong byte order",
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
        "error in which the IP length leaves out everything after the 8 bytes of ICMP header",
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
        "also forwards the expired packet",
        "time-exceeded",
        "",
        ("send_error(interface, frame, 11);\n        return;", "send_error(interface, frame, 11);"),
    ),
    pcom(
        "no route is silent",
        "does not send ICMP net unreachable when it receives a packet that matches no route",
        "net-unreachable",
        "error-quote error-unused",
        ("send_error(interface, frame, 3);", ""),
    ),
    pcom(
        "no route crashes",
        "crashes or exits when it receives a packet that matches no route",
        "net-unreachable",
        "error-quote error-unused",
        ("if (!route) {", "if (0) {"),
    ),
    pcom(
        "wrong unreachable code",
        "sends ICMP net unreachable in which the ICMP code is always 1",
        "net-unreachable",
        "",
        ("{.type = type}", "{.type = type, .code = type == 3}"),
    ),
    pcom(
        "error from the packet's destination",
        "in which the source address is the destination address of the received packet",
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
        "sends an ICMP error in which the quoted packet is correct only in its first 28 bytes",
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
        "an ICMP error in which the unused field is unchanged from the received frame",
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
        "a packet that it should answer with an ICMP error, if the protocol is UDP or TCP",
        "time-exceeded",
        "error-unused net-unreachable error-quote traceroute",
        (
            "    struct icmp head = {.type = type};",
            "    struct icmp *volatile inner = frame[23] == 1 ? (void *)(frame + 34) : "
            "NULL;\n    struct icmp head = {.type = inner->type == 255 ? 0 : type};",
        ),
    ),
    pcom(
        "ICMP's EtherType in host order",
        "EtherType is in the wrong byte order",
        "echo-reply",
        "time-exceeded net-unreachable traceroute",
        ("ethernet->type = htons(TYPE_IPV4);", "ethernet->type = TYPE_IPV4;"),
    ),
    pcom(
        "DF in host order",
        "ICMP message in which the flags/fragment offset field has the DF flag in the wrong "
        "byte order",
        "echo-reply",
        "time-exceeded net-unreachable traceroute",
        (".ttl = 64,", ".ttl = 64, .flags_and_offset = 0x4000,"),
    ),
    pcom(
        "error keeps the protocol",
        "the protocol is unchanged from the received frame",
        "time-exceeded",
        "net-unreachable traceroute",
        (".protocol = 1, .source", ".protocol = original->protocol, .source"),
    ),
    pcom(
        "ICMP header of 4 bytes",
        "error in which the unused field is wrong, because the quoted packet starts 4 bytes "
        "too early",
        "error-quote",
        "error-unused traceroute",
        (
            "memcpy(icmp + 1, data, size);",
            "memcpy((char *)icmp + (head.type ? 4 : 8), data, size);",
        ),
    ),
    pcom(
        "ping forwarded after the reply",
        "answers a ping that is addressed to the router, and then also forwards that ping",
        "echo-reply",
        "",
        ("        }\n        return;\n    }\n    if (ip->ttl", "        }\n    }\n    if (ip->ttl"),
    ),
    pcom(
        "own address compared in host order",
        "tries to forward a packet that is addressed to the router",
        "echo-reply",
        "echo-data echo-any-address",
        ("interfaces[i].ip == address", "interfaces[i].ip == ntohl(address)"),
    ),
    pcom(
        "ICMP leaves by interface 0",
        "sends an ICMP message out of rr-0-1 every time",
        "echo-reply",
        "echo-data echo-any-address error-quote error-unused time-exceeded net-unreachable "
        "traceroute",
        ("net_send(interface, out, 42 + size);", "net_send(0, out, 42 + size);"),
    ),
    pcom(
        "exits after an echo reply",
        "crashes or exits after it has sent an echo reply",
        "echo-reply",
        "echo-data echo-any-address error-unused",
        ("total - 28);\n", "total - 28); exit(0);\n"),
    ),
    pcom(
        "exits after an error",
        "crashes or exits after it has sent an ICMP error",
        "time-exceeded",
        "net-unreachable error-quote error-unused traceroute",
        ("head, frame + 14, QUOTE);", "head, frame + 14, QUOTE); exit(0);"),
    ),
    pcom(
        "error's code is its type",
        "sends an ICMP error in which the ICMP code is the same as the ICMP type",
        "time-exceeded",
        "net-unreachable traceroute",
        ("struct icmp head = {.type = type};", "struct icmp head = {.type = type, .code = type};"),
    ),
]
