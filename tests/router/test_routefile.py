"""These tests read route files in every supported form and encoding."""

import gzip
import tracemalloc

import pytest

from router import route_syntax, routefile
from router.textfile import FileError
from router.wire.address import format_ip
from tests.router.harness import Harness

CLEAN = """\
# São Paulo's router
172.16.0.0 10.0.1.2 255.255.0.0 1
172.17.0.0 0.0.0.0 255.255.255.0 eth2

172.18.0.0/15 via 10.0.0.2 dev eth0 proto static metric 20 onlink
default via 10.0.2.9  # the rest
"""
ROUTES = [
    ("172.16.0.0/16", "10.0.1.2", "eth1"),
    ("172.17.0.0/24", "0.0.0.0", "eth2"),
    ("172.18.0.0/15", "10.0.0.2", "eth0"),
    ("0.0.0.0/0", "10.0.2.9", "eth2"),
]


def load(tmp_path, data):
    (tmp_path / "table").write_bytes(data)
    routes, warnings = routefile.load(tmp_path / "table", Harness().ports)
    return [(str(r.prefix), format_ip(r.gateway), r.port.name) for r in routes], warnings


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        *(
            CLEAN.replace(old, new).encode()
            for old, new in (("\n", "\r\n"), ("\n", "\r"), ("\n", "  \n"), (" ", "\t"), (" ", ";"))
        ),
        CLEAN.upper().encode(),
        f"Destination Gateway Mask Iface\n{CLEAN}".encode(),
        gzip.compress(CLEAN.encode()),
    ],
    ids=lambda _: "",
)
def test_every_form_however_it_was_saved(tmp_path, data):
    assert load(tmp_path, data) == (ROUTES, [])


def test_a_table_loads_with_one_warning_for_each_kind_of_problem(tmp_path):
    routes, warnings = load(
        tmp_path,
        b"172.16.1.7 10.0.1.2 255.255.255.0 1\n172.16.2.7 10.0.1.2 255.255.255.0 "
        b"1\n172.16.1.0 10.0.2.2 255.255.255.0 2\n"
        b"172.16.3.0 172.16.3.2 255.255.255.0 0\n172.16.4.0 10.0.1.2 255.255.255.0 "
        b"3\n172.16.5.0 10.0.1.2 255.255.255.0 3\n",
    )
    assert routes == [
        ("172.16.1.0/24", "10.0.1.2", "eth1"),
        ("172.16.2.0/24", "10.0.1.2", "eth1"),
        ("172.16.3.0/24", "172.16.3.2", "eth0"),
    ]
    starts = [
        "2 routes (first on line 1) with host bits",
        "1 route (first on line 3) in conflict",
        "1 route (first on line 4) with a next hop outside",
        "2 routes (first on line 5) through an interface",
    ]
    assert len(warnings) == 4
    assert all(start in warning for start, warning in zip(starts, warnings, strict=True))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"172.16.0.0 10.0.1.2 255.0.255.0 1", "is not a netmask"),
        (b"172.16.0.0 255.255.0.0 255.0.0.0 1", "is not a valid next hop"),
        (b"172.16.0.300 10.0.1.2 255.255.0.0 1", "'172.16.0.300' is not an IPv4 address"),
        (b"172.16.0.0/40 via 10.0.1.2", "prefix length from 0 to 32"),
        (b"172.16.0.0 10.0.1.2 255.255.0.0", "expected 'PREFIX"),
        (b"172.16.0.0/16 via 10.0.1.2 colour red", "expected 'PREFIX"),
        (b"ip route del 172.16.0.0/16", "cannot do `ip route del`"),
        (b"172.16.0.0 gw.example 255.255.0.0 UG 0 0 0 eth1", "with `route -n`"),
        (b"onlink", "expected 'PREFIX"),
        (b"172.16.0.0/16 dev \xe9th0", "not UTF-8"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    with pytest.raises(FileError, match=f"table:2: .*{cause}"):
        load(tmp_path, b"default via 10.0.0.2\n" + line)


def test_a_gzip_bomb_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(routefile, "MAX_BYTES", 1 << 20)
    with pytest.raises(FileError, match="larger than the limit of 1 MB"):
        load(tmp_path, gzip.compress(bytes(5 << 20)))


def test_any_form_may_end_in_a_distance():
    h = Harness(
        "172.16.0.0 10.0.1.2 255.255.0.0 1 distance 7\n"
        "172.17.0.0/16 via 10.0.1.2 DISTANCE 255\n172.18.0.0/16 via 10.0.1.2 metric 9"
    )
    assert [h.route(f"172.{n}.0.1")[1] for n in (16, 17, 18)] == [7, 255, 1]


@pytest.mark.parametrize("distance", ["0", "256", "far", "-1", "9" * 5000], ids=lambda d: d[:4])
def test_a_distance_out_of_range_is_named(tmp_path, distance):
    with pytest.raises(FileError, match=r"table:1: .*from 1 to 255"):
        load(tmp_path, f"default via 10.0.0.2 distance {distance}".encode())


def test_a_host_route_with_or_without_its_length_and_default_in_columns(tmp_path):
    text = b"172.16.0.1/32 dev eth0\n172.16.0.2 dev eth0\nDefault 10.0.1.2 0.0.0.0 1 distance 1"
    assert [r[0] for r in load(tmp_path, text)[0]] == [
        "172.16.0.1/32",
        "172.16.0.2/32",
        "0.0.0.0/0",
    ]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data + b"more"])
def test_a_gzipped_file_is_not_read_in_part(tmp_path, damage):
    with pytest.raises(FileError):
        load(tmp_path, damage(gzip.compress(CLEAN.encode())))


@pytest.mark.parametrize(
    "text",
    [
        "Kernel IP routing table\nDestination Gateway Genmask Flags Metric Ref Use Iface\n"
        "172.16.0.0 10.0.1.2 255.255.0.0 UG 0 0 0 eth1",
        "Kernel IP routing table\nDestination Gateway Genmask Flags MSS Window irtt Iface\n"
        "172.16.0.0 10.0.1.2 255.255.0.0 UG 0 0 0 eth1",
        "#!/bin/sh\nsudo ip route add 172.16.0.0/16 via 10.0.1.2",
        "/sbin/ip -4 r replace to 172.16.0.0/16 \\\n via 10.0.1.2 dev eth1",
        "route add -net 172.16.0.0 netmask 255.255.0.0 gw 10.0.1.2 eth1",
        "!\nip route 172.16.0.0 255.255.0.0 10.0.1.2\n!",
        "ip route 172.16.0.0/16 10.0.1.2 eth1 20",
        "172.16.0.0 255.255.0.0 10.0.1.2 eth1",
        "172.16.0.0/16 via 10.0.1.2 dev eth1 proto bird src 10.0.1.1 metric 32 linkdown",
    ],
    ids=lambda text: text[:24],
)
def test_other_tools_forms_give_the_same_route(tmp_path, text):
    assert load(tmp_path, text.encode()) == (ROUTES[:1], [])


@pytest.mark.parametrize(
    ("text", "routes", "warning"),
    [
        ("172.16.0.0/16 via 10.0.1.2 mtu lock 1400", 1, "mtu"),
        (
            "172.16.0.0/16 proto static\n\tnexthop via 10.0.1.2 dev eth1 weight 1\n"
            "\tnexthop via 10.0.2.2 dev eth2 weight 1",
            1,
            "every next hop but the first",
        ),
        ("172.16.0.0/16 via 10.0.1.2 table 7", 0, "another table"),
        ("ip route vrf red 172.16.0.0/16 10.0.1.2", 0, "another table"),
        ("local 10.0.1.1 dev eth1 table local", 0, "of the type local"),
        ("fe80::/64 dev eth0 proto kernel", 0, "IPv6"),
    ],
)
def test_an_unsupported_route_or_option_gives_a_warning(tmp_path, text, routes, warning):
    found, (message,) = load(tmp_path, text.encode())
    assert found == ROUTES[:routes]
    assert warning in message


@pytest.mark.parametrize(
    ("line", "refusal"),
    [
        ("blackhole 172.16.0.0/16", "BLACKHOLE"),
        ("ip route 172.16.0.0 255.255.0.0 Null0", "BLACKHOLE"),
        ("ip route add prohibit 172.16.0.0/16", "PROHIBIT"),
        ("172.16.0.0 - 255.255.0.0 ! 0 - 0 -", "UNREACHABLE"),
    ],
)
def test_routes_that_drop_packets(line, refusal):
    (route,), warnings = routefile.parse([(1, line)], Harness().ports, "table")
    assert (str(route.prefix), route.refusal.name, warnings) == ("172.16.0.0/16", refusal, [])


@pytest.mark.parametrize("target", ["10.1.0.0/16", "10.1.2.3", "default", "0/0", "::ffff:1.2.3.4"])
@pytest.mark.parametrize("next_hop", ["via 10.0.1.2", "via 10.0.1.2 dev eth1", "via ::1", "via x"])
def test_the_fast_parser_for_simple_routes_agrees_with_the_general_one(target, next_hop):
    def outcome(line):
        try:
            return route_syntax.parse_route(line.split())
        except (ValueError, route_syntax.UnsupportedRoute) as error:
            return repr(error)

    assert outcome(f"{target} {next_hop}") == outcome(f"{target} {next_hop} proto static")


@pytest.mark.parametrize("piece", [b"10.0.0.0 ", b"nexthop via 10.0.0.2\n"])
def test_one_endless_route_is_refused_before_it_is_split_into_words(tmp_path, piece):
    data = b"default " + piece * 400_000
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match=r"table:1: is longer than 65,536 characters"):
            load(tmp_path, data)
        assert tracemalloc.get_traced_memory()[1] < routefile.MAX_BYTES + len(data)
    finally:
        tracemalloc.stop()
