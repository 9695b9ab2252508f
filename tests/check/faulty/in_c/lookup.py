"""These are mistakes in the route lookup."""

from tests.check.faulty import pcom

MISTAKES = [
    pcom(
        "first match wins",
        "first route in the file",
        "longest-prefix",
        "default-route lookup-speed",
        (
            "struct node *node = &root;\n    for (int depth = 0; node;",
            # This reads the whole table. Reading half is too near the limit of `lookup-speed`.
            "for (size_t i = route_count; i--;) if ((address & routes[i].mask) == "
            "routes[i].prefix) best = &routes[i]; if (route_count) return best; "
            "struct node *node = &root; for (int depth = 0; node;",
        ),
    ),
    pcom(
        "last match wins",
        "last route in the file",
        "longest-prefix",
        "default-route lookup-speed",
        (
            "struct node *node = &root;\n    for (int depth = 0; node;",
            "for (size_t i = 0; i < route_count; i++) if ((address & routes[i].mask) == "
            "routes[i].prefix) best = &routes[i]; if (route_count) return best; "
            "struct node *node = &root; for (int depth = 0; node;",
        ),
    ),
    pcom(
        "linear scan",
        "linear scan",
        "lookup-speed",
        "",
        (
            "    struct route *best = NULL;",
            "    struct route *best = NULL; for (size_t i = 0; i < route_count; i++) if "
            "((address & routes[i].mask) == routes[i].prefix) if (!best || "
            "ntohl(routes[i].mask) > ntohl(best->mask)) best = &routes[i]; "
            "if (route_count) return best;",
        ),
    ),
    pcom(
        "shortest match wins",
        "shortest prefix",
        "longest-prefix",
        "default-route",
        ("if (node->route)", "if (node->route && !best)"),
    ),
    pcom(
        "trie forgets the best match",
        "forgets the best match",
        "longest-prefix",
        "default-route",
        ("        if (node->route)\n            best", "        best"),
    ),
    pcom(
        "trie stops before /32",
        "never matches a /32",
        "longest-prefix",
        "",
        ("depth < 32 ?", "depth < 31 ?"),
    ),
    pcom(
        "trie ignores the last bit",
        "ignores the last bit",
        "longest-prefix",
        "",
        ("depth < 32 ?", "depth < 31 ?"),
        ("depth < length;", "depth < length && depth < 31;"),
    ),
    pcom(
        "each prefix one bit longer",
        "one bit longer",
        "prefix-lengths",
        "longest-prefix default-route scattered-routes large-table",
        ("depth < length;", "depth <= length && depth < 32;"),
    ),
    pcom(
        "bits walked in network order",
        "in the wrong order",
        "prefix-lengths",
        "",
        ("ntohl(route->prefix) >> (31 - depth)", "route->prefix >> depth"),
        ("ntohl(address) >> (31 - depth)", "address >> depth"),
    ),
    pcom(
        "masks rounded to bytes",
        "whole bytes",
        "prefix-lengths",
        "",
        ("__builtin_popcount(route->mask)", "__builtin_popcount(route->mask) / 8 * 8"),
    ),
    pcom(
        "mask counted in the wrong byte order",
        "whole bytes|mistakes what",
        "prefix-lengths",
        "",
        ("__builtin_popcount(route->mask)", "__builtin_ctzll(~(uint64_t)route->mask)"),
    ),
    pcom(
        "every mask treated as /24",
        "every mask as /24",
        "prefix-lengths",
        "longest-prefix default-route",
        ("__builtin_popcount(route->mask)", "24"),
    ),
    pcom(
        "binary search misses nested prefixes",
        "With some routing tables, your router uses a wrong route, or finds no route",
        "longest-prefix",
        "default-route",
        (
            "static void insert(",
            "static int compare(const void *x, const void *y) { const struct route *a = x, "
            "*b = y; if (a->prefix != b->prefix) return ntohl(a->prefix) < ntohl(b->prefix) "
            "? -1 : 1; return ntohl(a->mask) < ntohl(b->mask) ? -1 : a->mask != b->mask; "
            "}\nstatic void insert(",
        ),
        (
            "    for (size_t i = 0; i < route_count; i++)\n        insert(&routes[i]);",
            "    qsort(routes, route_count, sizeof *routes, compare); (void)insert;",
        ),
        (
            "    struct route *best = NULL;",
            "    struct route *best = NULL; for (long low = 0, high = route_count - 1; low "
            "<= high;) { long middle = (low + high) / 2; struct route *r = &routes[middle]; "
            "if ((address & r->mask) == r->prefix) best = r; if (ntohl(r->prefix) <= "
            "ntohl(address)) low = middle + 1; else high = middle - 1; "
            "} if (route_count) return best;",
        ),
    ),
    pcom(
        "binary search compares in network order",
        "With some routing tables, your router uses a wrong route, or finds no route",
        "scattered-routes",
        "arp-request longest-prefix prefix-lengths default-route large-table ping traceroute",
        (
            "static void insert(",
            "static int compare(const void *x, const void *y) { const struct route *a = x, "
            "*b = y; if (a->mask != b->mask) return ntohl(a->mask) < ntohl(b->mask) ? -1 : "
            "1; return ntohl(a->prefix) < ntohl(b->prefix) ? -1 : a->prefix != b->prefix; "
            "}\nstatic void insert(",
        ),
        (
            "    for (size_t i = 0; i < route_count; i++)\n        insert(&routes[i]);",
            "    qsort(routes, route_count, sizeof *routes, compare); (void)insert;",
        ),
        (
            "    struct route *best = NULL;",
            "    struct route *best = NULL; for (int n = 32; n >= 0 && !best; n--) { "
            "uint32_t mask = n ? htonl(~0u << (32 - n)) : 0, key = address & mask; for (long "
            "low = 0, high = route_count - 1; low <= high && !best;) { long middle = (low + "
            "high) / 2; struct route *r = &routes[middle]; if (r->mask == mask && r->prefix "
            "== key) best = r; else if (r->mask != mask ? ntohl(r->mask) < ntohl(mask) : "
            "r->prefix < key) low = middle + 1; else high = middle - 1; "
            "} } if (route_count) return best;",
        ),
    ),
    pcom(
        "comparator overflows",
        "overflows",
        "scattered-routes",
        "longest-prefix prefix-lengths default-route large-table",
        (
            "static void insert(",
            "static int compare(const void *x, const void *y) { const struct route *a = x, "
            "*b = y; if (a->mask != b->mask) return ntohl(a->mask) < ntohl(b->mask) ? -1 : "
            "1; return ntohl(a->prefix) - ntohl(b->prefix); }\nstatic void insert(",
        ),
        (
            "    for (size_t i = 0; i < route_count; i++)\n        insert(&routes[i]);",
            "    qsort(routes, route_count, sizeof *routes, compare); (void)insert;",
        ),
        (
            "    struct route *best = NULL;",
            "    struct route *best = NULL; for (int n = 32; n >= 0 && !best; n--) { "
            "uint32_t mask = n ? htonl(~0u << (32 - n)) : 0, key = address & mask; for (long "
            "low = 0, high = route_count - 1; low <= high && !best;) { long middle = (low + "
            "high) / 2; struct route *r = &routes[middle]; if (r->mask == mask && r->prefix "
            "== key) best = r; else if (r->mask != mask ? ntohl(r->mask) < ntohl(mask) : "
            "ntohl(r->prefix) < ntohl(key)) low = middle + 1; else high = middle - 1; "
            "} } if (route_count) return best;",
        ),
    ),
    pcom(
        "last line dropped",
        "skips the last line",
        "large-table",
        "ping traceroute",
        ("i < route_count; i++)\n        insert", "i + 1 < route_count; i++)\n        insert"),
    ),
    pcom(
        "default route ignored",
        "ignores the default route",
        "default-route",
        "",
        ("if (node->route)", "if (node->route && depth)"),
    ),
    pcom(
        "table too small",
        "With some routing tables, your router uses a wrong route, or finds no route",
        "large-table",
        "",
        (
            "i < route_count; i++)\n        insert",
            "i < route_count && i < 10000; i++)\n        insert",
        ),
    ),
    pcom(
        "first line skipped",
        "skips the first line",
        "large-table",
        "ping traceroute",
        ("size_t i = 0; i < route_count", "size_t i = 1; i < route_count"),
    ),
]
