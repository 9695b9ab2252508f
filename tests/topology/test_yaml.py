"""These tests read and write topologies in the lab's YAML format, and read CS640's .topo files."""

import pytest

from lab.common.errors import LabError
from lab.topology import computed_routes, programs, sources
from lab.topology.formats import yaml_writer
from lab.topology.summary import describe

CLEAN = """\
# Überall gleich
hosts: [h1, h2, h3]
routers:
  r1:
    routes:
      - 172.16.0.0/12 via r2
  r2:
switches: [s1]
links:
  - [h1, s1]
  - [h2, s1]
  - [s1, r1]
  - {ends: [r1, r2], mtu: 1400, delay: 20ms, loss: 5%}
  - {ends: [r2, h3], subnet: 10.0.2.0/24}
"""


def test_addresses_are_assigned_around_those_that_are_given(load):
    topology = load(CLEAN)
    assert {
        name: [str(i.address) for i in node.interfaces]
        for name, node in topology.nodes.items()
        if name != "s1"
    } == {
        "h1": ["10.0.1.2/24"],
        "h2": ["10.0.1.3/24"],
        "h3": ["10.0.2.2/24"],
        "r1": ["10.0.1.1/24", "10.0.3.1/24"],
        "r2": ["10.0.3.2/24", "10.0.2.1/24"],
    }
    assert [str(host.gateway) for host in topology.hosts] == ["10.0.1.1", "10.0.1.1", "10.0.2.1"]
    assert [(str(r.prefix), r.gateway, r.interface) for r in topology.nodes["r1"].routes] == [
        ("172.16.0.0/12", 0x0A000302, 1)
    ]
    assert len({interface.mac for interface in topology.interfaces()}) == 10


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(
            CLEAN.replace(old, new)
            for old, new in (
                ("\n", "\r\n"),
                ("\n", " \t\n"),
                ("  ", "\t"),
                ("links", "Links"),
                ("[h1, s1]", "[H1, S1]"),
            )
        ),
        f"version: 1\n{CLEAN}",
        CLEAN.replace("mtu: 1400,", "<<: &narrow {mtu: 1400},"),
    ],
    ids=lambda _: "",
)
def test_the_encoding_and_layout_of_a_file_do_not_matter(load, content):
    assert describe(load(content)) == describe(load(CLEAN))


def test_awkward_names_and_a_mac_of_digits_stay_as_typed(load):
    names = ["no", "1", "São Paulo", "sao-paulo", "student-workstation-01", "$(reboot)", "東京"]
    links = "".join(f"  - [r, {name}]\n" for name in names[1:])
    topology = load(
        f"hosts: [{', '.join(names)}]\nrouters: [r]\nlinks:\n  - [r, "
        f"{{node: no, mac: 12:34:56:12:34:56}}]\n{links}"
    )
    assert [(host.name, host.hostname) for host in topology.hosts] == list(
        zip(names, ["no", "n1", "sao-paulo-2", "sao-paulo", names[4], "reboot", "n"], strict=True)
    )
    assert topology.node("NO").interfaces[0].mac == "12:34:56:12:34:56"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[h2, s1]", "[h2, s11]", "11: unknown node 's11'; did you mean 's1'"),
        ("mtu:", "mut:", "13: unknown key 'mut'; did you mean 'mtu'"),
        ("switches:", "swiches:", "8: unknown key 'swiches'"),
        (
            "mtu: 1400",
            "subnet: 10.0.0.0/16",
            "14: the subnet 10.0.2.0/24 overlaps 10.0.0.0/16 of line 13",
        ),
        ("10.0.2.0/24", "10.0.2.1/24", "14: .*host bits set; did you mean 10.0.2.0/24"),
        ("10.0.2.0/24", "127.0.0.0/24", "14: .*cannot be a link's subnet"),
        ("[s1, r1]", "{ends: [s1, r1], subnet: 10.9.0.0/30}", "12: .*too small for 3 interfaces"),
        (
            "[r2, h3]",
            "[r2, {node: h3, address: 10.0.9.1}]",
            "14: 10.0.9.1 is not a host's address in",
        ),
        ("[r2, h3]", "[r2, {node: h3, mac: '01:00:00:00:00:01'}]", "14: .*multicast"),
        ("[r2, h3]", "[r2, {node: h3, interface: 'a;b'}]", "14: the interface name"),
        ("[h2, s1]", "[h1, s1]", "12: h1 has two links into one switched network"),
        ("[h2, s1]", "[h2, h2]", "11: the link joins h2 to itself"),
        ("  - [h2, s1]\n", "", "2: h2 has no links"),
        ("[h1, h2, h3]", "[h1, h2, h3, R1]", "4: the name 'r1' is used twice"),
        ("20ms", "20", "13: delay needs a time"),
        ("1400", "big", "13: expected a number from 68 to 65535"),
        ("mtu: 1400", "mtu: 1400, mtu: 900", "13: the key 'mtu' is given twice"),
        ("via r2", "via r9", "6: 'r9' is not an IPv4 address"),
        ("  r2:", "  r2: {route_file: gone}", "7: there is no file"),
        ("[h1, s1]", "[h1, s1", "11: not valid YAML"),
        ("# Überall gleich", "version: 2", "1: format version '2' is unknown"),
        ("# Überall gleich", "nrp: {dead: 1}", "1: .*keepalive < probe < dead"),
    ],
)
def test_a_mistake_names_file_line_and_cause(load, old, new, message):
    with pytest.raises(LabError, match=f"net.yaml:{message}"):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hosts: [a,\n São]".encode("cp1252"), ":2: has bytes that are not UTF-8"),
        (
            "switches: {a: {hub: true}, b: {hub: true}}\nlinks: [[a, b], [a, b]]",
            ": the switches a, b form a loop",
        ),
        ("hosts: " + "[" * 20, ":1: nested deeper than the limit"),
        ("hosts: " + "[" * 100_000, ":1: .*nest"),
        (
            "x: &a0 [a]\n" + "".join(f"y{n}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30)),
            "aliases expanded",
        ),
        ("#" * (5 << 20), "larger than the limit of 4 MB"),
        (b"\x7fELF\x02\x01\x01" + bytes(range(200)), "is it a text file"),
        ("", "is empty"),
    ],
    ids=lambda _: "",
)
def test_what_cannot_be_read_is_refused(load, content, message):
    with pytest.raises(LabError, match=message):
        load(content)


def routing_of(topology):
    return [router.routing.value for router in topology.routers]


FIVE = """
routers: {a: , b: {program: ./mine}, c: {program: kernel}, d: {nrp: false}, e: {routing: static}}
links: [[a, b], [b, c], [c, d], [d, e]]
"""


@pytest.mark.parametrize(
    ("key", "flag", "routing"),
    [
        ("", None, "nrp static static none static"),
        ("routing: none", None, "none none none none static"),
        ("routing: NRP", None, "nrp nrp static none static"),
        ("routing: none", "static", "static static static static static"),
        ("", "nrp", "nrp nrp static nrp nrp"),
    ],
)
def test_the_flag_beats_a_routers_key_which_beats_the_topologys(load, key, flag, routing):
    topology = load(key + FIVE)
    programs.choose_routing(topology, flag)
    assert routing_of(topology) == routing.split()
    assert len(topology.notes) == ("nrp" in (key.lower()[-3:], flag))


@pytest.mark.parametrize(
    ("router", "message"),
    [
        ("{routing: statik}", "did you mean 'static'"),
        ("{routing: nrp, nrp: false}", "contradicts"),
        ("{routing: nrp, program: kernel}", "Linux does not speak NRP"),
    ],
)
def test_an_invalid_routing_mode_is_refused_with_its_line(load, router, message):
    with pytest.raises(LabError, match=f"net.yaml:3: .*{message}"):
        load(f"routers:\n  a:\n  b: {router}\nlinks: [[a, b]]")


@pytest.mark.parametrize(
    ("routing", "prefixes"),
    [
        ("nrp", ["172.16.0.0/12"]),
        ("none", ["172.16.0.0/12", "10.0.1.2/32", "10.0.1.0/24"]),
        ("static", ["172.16.0.0/12", "10.0.1.2/32", "10.0.1.0/24", "10.0.2.0/24"]),
    ],
)
def test_what_another_program_finds_in_its_table(load, routing, prefixes):
    topology = load(
        f"routing: {routing}\n"
        f"routers: {{a: {{program: x, routes: [172.16.0.0/12 via b distance 4]}}"
        ", b: , c: }\nlinks: [[a, b], [b, c]]"
    )
    computed_routes.add(topology)
    assert [str(route.prefix) for route in topology.nodes["a"].routes] == prefixes
    assert topology.nodes["a"].routes[0].distance == 4


@pytest.mark.parametrize(
    ("router_end", "address", "notes"),
    [
        ("r1", "10.5.0.254/24", []),
        (
            "{node: r1, address: 10.5.0.1/24}",
            "10.5.0.1/24",
            ["no neighbour has the address 10.5.0.254, which is a's gateway"],
        ),
    ],
)
def test_a_gateway_that_nobody_has_goes_to_the_router_or_is_reported(
    tmp_path, router_end, address, notes
):
    (tmp_path / "net.yaml").write_text(
        "hosts: {a: {gateway: 10.5.0.254}}\nrouters: [r1]\n"
        f"links: [[{{node: a, address: 10.5.0.9/24}}, {router_end}]]"
    )
    topology = sources.load(tmp_path / "net.yaml")
    assert (str(topology.node("r1").addresses[0]), topology.notes) == (address, notes)


@pytest.mark.parametrize("source", [*sources.built_in_paths(), "zoo:Abilene"])
def test_what_is_written_as_yaml_reads_back_the_same(tmp_path, source):
    first = sources.load(source)
    (tmp_path / f"{first.name}.yaml").write_text(yaml_writer.write(first))
    second = sources.load(tmp_path / f"{first.name}.yaml")
    assert describe(first)["links"] == describe(second)["links"]
    for name, node in first.nodes.items():
        other = second.nodes[name]
        assert (node.kind, node.gateway, node.routes, node.routing, node.position) == (
            (other.kind, other.gateway, other.routes, other.routing, other.position)
        )


@pytest.mark.parametrize("last", [1, 2, 3, 254])
def test_a_gateway_anywhere_in_the_subnet_goes_to_the_router(load, last):
    topology = load(
        f"hosts: {{a: {{gateway: 10.5.0.{last}}}, b: }}\nrouters: [r1]\nswitches: [s]\n"
        "links: [{ends: [a, s], subnet: 10.5.0.0/24}, [b, s], [r1, s]]"
    )
    addresses = [str(topology.node(name).addresses[0].ip) for name in ("r1", "a", "b")]
    assert (addresses[0], len(set(addresses)), topology.notes) == (f"10.5.0.{last}", 3, [])
    assert str(topology.node("b").gateway) == addresses[0]


TOPO = """host h1 10.0.1.101/24 10.0.1.1
host h2 10.0.2.102/24 -
switch s1
router r1 10.0.1.1/24 10.0.2.2/24
link h1 s1
link s1 r1
link r1 h2
"""


def test_a_topo_file_of_cs640_gives_a_routers_addresses_to_its_links_in_order(tmp_path):
    (tmp_path / "a.topo").write_text(TOPO)
    nodes = sources.load(tmp_path / "a.topo").nodes
    assert [(i.name, str(i.address)) for i in nodes["r1"].interfaces] == [
        ("eth1", "10.0.1.1/24"),
        ("eth2", "10.0.2.2/24"),
    ]
    assert (str(nodes["h1"].gateway), nodes["h2"].gateway, nodes["h2"].serves_web) == (
        "10.0.1.1",
        None,
        True,
    )
    (tmp_path / "a.topo").write_text("hosts: [a, b]\nlinks: [[a, b]]")
    assert list(sources.load(tmp_path / "a.topo").nodes) == ["a", "b"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 10.0.2.2/24", "", "a.topo:4: r1 has 1 address and 2 links"),
        ("102/24 -", "102/24", "a.topo:2: expected host NAME"),
        ("switch", "swich", "a.topo:3: .* did you mean 'switch'"),
        ("link h1 s1", "link h1 s2", "a.topo:5: unknown node 's2'"),
    ],
)
def test_a_mistake_in_a_topo_file_is_named(tmp_path, old, new, message):
    (tmp_path / "a.topo").write_text(TOPO.replace(old, new))
    with pytest.raises(LabError, match=message):
        sources.load(tmp_path / "a.topo")
