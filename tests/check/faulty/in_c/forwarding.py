"""These are mistakes in forwarding and in the IP checksum."""

from tests.check.faulty import pcom

MISTAKES = [
    pcom(
        "sent twice",
        "sends a forwarded packet twice",
        "forward",
        "",
        (
            "net_send(route->interface, frame, length);",
            "net_send(route->interface, frame, length); net_send(route->interface, frame, length);",
        ),
    ),
    pcom(
        "forwards frames for any MAC",
        "forwards a frame for another MAC",
        "foreign-mac",
        "",
        (" && !memcmp(frame, interfaces[interface].mac, 6))", ")"),
    ),
    pcom(
        "source MAC not rewritten",
        "a forwarded packet in which the source MAC is unchanged from the received frame",
        "forward-ethernet",
        "arp-queue traceroute",
        ("memcpy(ethernet->source, interfaces[route->interface].mac, 6);", ""),
    ),
    pcom(
        "source MAC of the incoming interface",
        "the interface that received the packet",
        "forward-ethernet",
        "arp-queue traceroute",
        (
            "    if (mac) {\n        memcpy(ethernet->destination, mac, "
            "6);\n        memcpy(ethernet->source, interfaces[route->interface].mac, 6);",
            "    if (mac) {\n        memcpy(ethernet->source, ethernet->destination, "
            "6);\n        memcpy(ethernet->destination, mac, 6);",
        ),
    ),
    pcom(
        "MAC copied as 4 bytes",
        "a forwarded packet in which the destination MAC is correct only in its first 4 bytes",
        "forward-ethernet",
        "arp-queue arp-cache ping traceroute",
        ("memcpy(ethernet->destination, mac, 6);", "memcpy(ethernet->destination, mac, 4);"),
    ),
    pcom(
        "buffer too small",
        "1024 bytes",
        "forward-unchanged",
        "echo-data",
        ("FRAME_LIMIT 1400", "FRAME_LIMIT 1024"),
    ),
    pcom(
        "TOS cleared",
        "sends a forwarded packet in which the type of service is zero",
        "forward-unchanged",
        "",
        ("ip->ttl--;", "ip->ttl--; ip->tos = 0;"),
    ),
    pcom(
        "TTL not lowered",
        "sends a forwarded packet in which the TTL is unchanged from the received frame",
        "ttl-decrement",
        "traceroute",
        ("ip->ttl--;", ""),
    ),
    pcom(
        "TTL lowered twice",
        "sends a forwarded packet in which the TTL is 1 too low",
        "ttl-decrement",
        "traceroute",
        ("ip->ttl--;", "ip->ttl -= 2;"),
    ),
    pcom(
        "TTL 2 expires",
        "TTL of 2 or less",
        "ttl-decrement",
        "traceroute",
        ("ip->ttl <= 1", "ip->ttl <= 2"),
    ),
    pcom(
        "TTL is signed",
        "unsigned byte",
        "ttl-decrement",
        "",
        ("ip->ttl <= 1", "(int8_t)ip->ttl <= 1"),
    ),
    pcom(
        "checksum not updated",
        "a forwarded packet in which the IP checksum is unchanged from the received frame",
        "checksum-update",
        "ping traceroute",
        ("ip->checksum = 0;\n    ip->checksum = checksum(ip, 20); /*", "/*"),
    ),
    pcom(
        "checksum not zeroed first",
        "old checksum still in the checksum field",
        "checksum-update",
        "ping traceroute",
        ("ip->checksum = 0;", ""),
    ),
    pcom(
        "checksum in host order",
        "sends a forwarded packet in which the IP checksum is in the wrong byte order",
        "checksum-update",
        "ping traceroute",
        ("checksum(ip, 20); /*", "ntohs(checksum(ip, 20)); /*"),
    ),
    pcom(
        "incremental update loses the carry",
        "loses the carry",
        "checksum-update",
        "",
        (
            "ip->checksum = 0;\n    ip->checksum = checksum(ip, 20); /*",
            "ip->checksum = htons(ntohs(ip->checksum) + 0x100); /*",
        ),
    ),
    pcom(
        "checksum not verified",
        "forwards a packet with a wrong checksum",
        "checksum-verify",
        "",
        ("if (checksum(ip, 20) != 0)", "if (0)"),
    ),
    pcom(
        "checksum compared as one byte",
        "forwards a packet with a wrong checksum",
        "checksum-verify",
        "",
        ("if (checksum(ip, 20) != 0)", "if ((uint8_t)checksum(ip, 20) != 0)"),
    ),
    pcom(
        "checksum verified over the whole packet",
        "verifies the IP checksum over the whole packet",
        "forward",
        "traceroute",
        ("if (checksum(ip, 20) != 0)", "if (total > length - 14 || checksum(ip, total) != 0)"),
    ),
    pcom(
        "leaks until it stops",
        "a packet, if it has received a packet that it should forward at least 512 times before",
        "thousand-packets",
        "lookup-speed",
        ("ip->ttl--;", "static int used; if (++used > 512) return; ip->ttl--;"),
    ),
    pcom(
        "sent with the IP length",
        "leaves out the last 14 bytes of a forwarded packet",
        "forward-unchanged",
        "arp-queue ping traceroute",
        ("    transmit(frame, length, route);\n}", "    transmit(frame, total, route);\n}"),
    ),
    pcom(
        "checksum not zeroed to verify it",
        "does not set the checksum field to zero before it computes the IP checksum",
        "checksum-update",
        "ping traceroute",
        ("checksum(ip, 20) != 0", "checksum(ip, 20) != ip->checksum"),
    ),
    pcom(
        "forwarded as a broadcast",
        "ping, traceroute.*is the broadcast address",
        "forward-ethernet",
        "arp-cache arp-queue ping traceroute",
        (
            "memcpy(ethernet->destination, mac, 6);\n        memcpy(ethernet->source",
            "memset(ethernet->destination, 255, 6);\n        memcpy(ethernet->source",
        ),
    ),
]
