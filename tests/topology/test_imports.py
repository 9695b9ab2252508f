"""These tests load generated networks, Mininet Topos, and graph files with the Zoo's quirks."""

import pytest

from lab.common.errors import LabError
from lab.topology import sources
from lab.topology.summary import describe

LABELS = ["São Paulo", "None", "None", "Washington, DC", "Alone", "7"]
EDGES = [(0, 1), (1, 0), (1, 2), (2, 2), (3, 5)]
GML = (
    "graph [\n"
    + "".join(
        f' node [\n  id {n}\n  label "{label}"\n  Longitude {n}.5\n  Latitude -2\n ]\n'
        for n, label in enumerate(LABELS)
    )
    + "".join(f" edge [\n  source {a}\n  target {b}\n ]\n" for a, b in EDGES)
    + "]\n"
)
GRAPHML = (
    '<?xml version="1.0" encoding="utf-8"?>\n<graphml '
    'xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    '<key attr.name="label" attr.type="string" for="node" id="d0"/>\n<graph '
    'edgedefault="undirected">\n'
    + "".join(
        f'<node id="{n}"><data key="d0">{label}</data></node>\n' for n, label in enumerate(LABELS)
    )
    + "".join(f'<edge source="{a}" target="{b}"/>\n' for a, b in reversed(EDGES))
    + "</graph></graphml>\n"
)


def load(tmp_path, name, content, **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return sources.load(tmp_path / name, **options)


def test_names_are_made_safe_and_notes_say_what_is_left_out(tmp_path):
    topology = load(tmp_path, "net.gml", GML, hosts=False)
    assert list(topology.nodes) == ["sao-paulo", "none", "none-2", "washington-dc", "n7"]
    assert len(topology.links_between("São Paulo", "none")) == 2
    assert topology.node("none-2").position == (2.5, -2)
    assert topology.notes == [
        "left out 1 link from a node to itself",
        "left out 1 node with no link: 'Alone'",
        "numbered 1 label that repeated, as in none-2",
        "the network is in 2 parts that cannot reach each other",
    ]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("net.graphml", GRAPHML),
        ("net.GraphML", GRAPHML.replace("\n", "\r\n").encode("utf-8-sig")),
        ("net.graphml", GRAPHML.replace("utf-8", "utf-16").encode("utf-16")),
        ("net.graphml", GRAPHML.replace("utf-8", "ISO-8859-1").encode("latin-1")),
        ("net.gml", GML.replace("ã", "&#227;")),
        (
            "net.gml",
            GML.replace("graph [", "graph [\n multigraph 1")
            .replace(" ", "\t")
            .replace("o\tP", "o P")
            .encode("utf-16"),
        ),
    ],
    ids=lambda _: "",
)
def test_every_form_gives_the_same_network(tmp_path, name, content):
    assert describe(load(tmp_path, name, content)) == describe(load(tmp_path, "net.gml", GML))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.gml", GML.encode("cp1252"), "net.gml:4: has bytes that are not UTF-8"),
        ("net.gml", GML.replace("target 5", "target 9"), "undefined target 9"),
        ("net.gml", "graph [ " + "a [ " * 5000, "nested too deeply"),
        ("net.graphml", GRAPHML.replace("</node>", "", 1), r"net.graphml:\d+: not valid XML"),
        ("net.graphml", '<!DOCTYPE x [<!ENTITY a "b">]><graphml/>', "entities are not accepted"),
        (
            "net.py",
            "from mininet.topo import Topo\nclass T(Topo):\n def build(self): 1 / 0",
            "net.py:3: ZeroDivisionError",
        ),
        ("net.py", "x = 1", "builds no network, and has no Topo"),
    ],
    ids=lambda _: "",
)
def test_a_bad_file_is_explained(tmp_path, name, content, message):
    with pytest.raises(LabError, match=message):
        load(tmp_path, name, content)


@pytest.mark.parametrize(
    ("source", "hosts", "sizes"),
    [
        ("ring:20", None, (20, 20, 40)),
        ("chain:5", False, (5, 0, 4)),
        ("grid:4x4", None, (16, 16, 40)),
        ("ring:33", None, (33, 0, 33)),
        ("ring:33", True, (33, 33, 66)),
        ("zoo:abilene", None, (11, 11, 25)),
    ],
)
def test_routers_hosts_and_links(source, hosts, sizes):
    topology = sources.load(source, hosts)
    assert (len(topology.routers), len(topology.hosts), len(topology.links)) == sizes


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("ring:2", "from 3"),
        ("grid:4", "ROWSxCOLUMNS"),
        ("zoo:Abileen", "did you mean 'Abilene'"),
        ("ring7", "did you mean 'ring6'"),
    ],
)
def test_a_wrong_name_gets_a_hint(source, message):
    with pytest.raises(LabError, match=message):
        sources.load(source)


def test_a_file_does_not_shadow_a_built_in_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lan").write_text("hosts: [a, b]\nlinks: [[a, b]]")
    assert [len(sources.load(source).hosts) for source in ("lan", "./lan")] == [4, 2]


def test_a_topo_script_keeps_its_addresses_names_and_impairments(tmp_path):
    script = """
from mininet.node import Node
from mininet.topo import Topo
class LinuxRouter(Node): pass
class Net(Topo):
    def build(self):
        r, s = self.addNode("r0", cls=LinuxRouter, ip="192.168.1.1/24"), self.addSwitch("s1")
        self.addLink(s, r, intfName2="lan")
        h1 = self.addHost("h1", ip="192.168.1.100/24", defaultRoute="via 192.168.1.1", cpu=0.5)
        h2 = self.addHost("h2")
        self.addLink(h1, s)
        self.addLink(h2, r, params2={"ip": "172.16.0.1/12"}, bw=10, delay="5ms", loss=1)
"""
    topology = load(tmp_path, "net.py", script.encode("utf-16"))
    assert [(i.name, str(i.address)) for i in topology.node("r0").interfaces] == [
        ("lan", "192.168.1.1/24"),
        ("r0-eth1", "172.16.0.1/12"),
    ]
    assert [(str(h.interfaces[0].ip), str(h.gateway)) for h in topology.hosts] == [
        ("192.168.1.100", "192.168.1.1"),
        ("172.16.0.2", "172.16.0.1"),
    ]
    assert (
        str(topology.links[topology.links_between("h2", "r0")[0]].impairment)
        == "delay 5ms, loss 1%, rate 10mbit"
    )
    assert "cpu" in topology.notes[0]


def test_nested_graphs_and_mixed_directions_lose_nothing(tmp_path):
    text = """<graphml><key id="label" for="node"/><graph edgedefault="undirected">
        <node id="a"><port name="p"/></node>
        <node id="site"><graph edgedefault="directed">
          <node id="site::b"><data key="label">B</data></node>
          <node id="site::c"><graph><node id="d"/></graph></node>
          <edge id="e" source="site::b" target="site::c"/><edge source="d" target="site::b"/>
        </graph></node>
        <edge id="e" source="site::c" target="site::b" directed="true"/>
        <edge source="a" target="d" sourceport="p" directed="false"/>
        </graph><graph/></graphml>"""
    topology = load(tmp_path, "net.graphml", text, hosts=False)
    assert sorted("-".join(end.node for end in link.ends) for link in topology.links) == [
        "a-d",
        "b-d",
        "b-site-c",
        "b-site-c",
    ]
    assert [note.partition(":")[0] for note in topology.notes] == [
        "left out 1 node with no link",
        "left out 1 graph after the first",
        "left out the directions of edges",
    ]


def test_gml_comments_may_say_anything(tmp_path):
    text = '# a graph [ with 5" of "text\nCreator "graph [ #1"\n' + GML.replace("]", '] # "')
    assert describe(load(tmp_path, "net.gml", text)) == describe(load(tmp_path, "net.gml", GML))


@pytest.mark.parametrize(
    ("name", "text", "tool"),
    [
        ("r1.startup", "ip link", "Kathará"),
        ("net.txt", 'r1[0]="A"\npc1[0]=A\n', "Kathará"),
        ("net.yml", "name: x\ntopology:\n  nodes:\n    a: {kind: linux}\n", "containerlab"),
        ("topology.yml", "defaults.device: frr\nnodes: [a, b]\nlinks: [a-b]\n", "netlab"),
        ("net.gns3", '{"name": "x", "topology": {"nodes": []}}', "GNS3"),
    ],
)
def test_another_tools_file_is_named(tmp_path, name, text, tool):
    with pytest.raises(LabError, match=f"looks like a topology for {tool}"):
        load(tmp_path, name, text)
    if name in ("r1.startup", "net.gns3"):
        with pytest.raises(LabError, match=tool):
            sources.load(tmp_path)
