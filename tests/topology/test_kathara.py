"""These tests read labs in Kathará's format. tests/net/test_machines.py runs such a lab."""

import codecs
import os

import pytest

from lab.common.errors import LabError
from lab.topology import services, sources
from lab.topology.formats import yaml_writer
from lab.topology.machine import FileType
from lab.topology.model import NodeKind


@pytest.fixture
def load(tmp_path):
    def read(conf, files=None):
        for name, content in {"lab.conf": conf, **(files or {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return sources.load(tmp_path)

    return read


def test_each_domain_is_a_hub_and_no_interface_gets_an_address(load):
    topology = load(
        'LAB_DESCRIPTION="Two LANs"\n# a comment\n'
        "r_1[1]=\"B/02:00:00:00:aa:01\" # another\nr_1[0]=A\na[0]='A'\nalone[num_terms]=0\n"
    )
    assert topology.description == "Two LANs"
    assert [(a.node, a.name, b.node) for a, b in (link.ends for link in topology.links)] == [
        ("r_1", "eth0", "A-lan"),
        ("r_1", "eth1", "B"),
        ("a", "eth0", "A-lan"),
    ]
    assert topology.node("r_1").interface("eth1").mac == "02:00:00:00:aa:01"
    assert [node.name for node in topology.routers] == ["r_1"]
    assert [node.name for node in topology.hosts] == ["a", "alone"]
    assert all(node.is_hub for node in topology.of_kind(NodeKind.SWITCH))
    assert not any(interface.address for interface in topology.interfaces())
    assert topology.notes == []


@pytest.mark.parametrize(
    ("conf", "error"),
    [
        ("", "lab.conf: the file describes no node"),
        ("r1[0]=A\nr1[0] = B", "lab.conf:2: expected NODE.KEY.=VALUE"),
        ("R1[0]=A", "lower-case"),
        ("shared[0]=A", "reserved"),
        ("r1[0]=A\nr1[2]=B", "lab.conf:2: r1 has the interface 2, but no interface 1"),
        ("r1[0]=A\nr1[0]=B", "given twice"),
        ("r1[0]=A\nr1[1]=A", "joins the domain A twice"),
        ('r1[0]="A', "cannot read the value"),
        ("r1[0]=A B", "expected DOMAIN"),
        ("r1[0]=A/ff:ff:ff:ff:ff:ff", "multicast"),
        ("r1[ipv6]=perhaps", "ipv6 must be true or false"),
        ("r1[sysctl]=kernel.panic=1", "expected net.NAME=VALUE"),
        ("r1[env]=nothing", "expected NAME=VALUE"),
    ],
)
def test_a_bad_line_is_named(load, conf, error):
    with pytest.raises(LabError, match=error):
        load(conf)


def test_all_that_is_left_out_is_named(load, monkeypatch):
    missing = services.BY_NAME["named"]._replace(program="/nonexistent")
    monkeypatch.setitem(services.BY_NAME, "bind9", missing)
    notes = load(
        "a[bridged]=true\nb[bridged]=True\nc[bridged]=false\na[imgae]=x\n"
        "a[image]=kathara/p4\nb[image]=someone/tools\nc[image]=kathara/frr\n",
        {"lab.ext": "A eth0", "d.startup": "", "c.startup": "systemctl start bind9\n"},
    ).notes
    expected = [
        "in a, b, `bridged` is left out",
        "in a, `imgae` is left out",
        "in a, the image kathara/p4 is for P4, which cannot work",
        "in b, this computer's own programs take the place of the image someone/tools",
        "in c, bind9 cannot start, because the package bind9 is not installed; run `sudo apt",
        "lab.ext is not used",
        "lab.conf has no node for these files, so they do not run: d.startup",
    ]
    assert [note[: len(start)] for note, start in zip(notes, expected, strict=True)] == expected


def test_text_from_windows_becomes_unix_text_and_other_files_stay(load, tmp_path):
    (tmp_path / "pc/etc").mkdir(parents=True)
    (tmp_path / "pc/etc/link").symlink_to("/etc/passwd")
    binary = b"\0\r\n"
    files = {
        "pc/etc/hosts": codecs.BOM_UTF8 + b"one\r\n",
        "pc/bin/tool": "#!/bin/sh\r\n".encode("utf-16"),
        "pc/data": binary,
        "pc/.DS_Store": "",
        "pc.startup": "ip link\r\n",
    }
    tree = load("pc[0]=A\r\n", files).node("pc").machine.files
    assert tree["/etc/hosts"] == tree["/hostlab/pc/etc/hosts"] == (b"one\n", FileType.PLAIN)
    assert tree["/bin/tool"] == (b"#!/bin/sh\n", FileType.EXECUTABLE)
    assert tree["/etc/link"] == (b"/etc/passwd", FileType.SYMLINK)
    assert tree["/data"].data == binary
    assert tree["/hostlab/pc.startup"].data == b"ip link\n"
    assert "/.DS_Store" not in tree


def test_a_pipe_in_a_tree_is_refused_and_not_read(load, tmp_path):
    (tmp_path / "pc").mkdir()
    os.mkfifo(tmp_path / "pc/pipe")
    with pytest.raises(LabError, match="pipe is a pipe"):
        load("pc[0]=A")


def test_the_shared_folder_cannot_lead_out_of_the_lab(load, tmp_path):
    (tmp_path / "shared").symlink_to(tmp_path.parent)
    with pytest.raises(LabError, match="shared must be a folder"):
        load("pc[0]=A")


def test_lab_dep_gives_the_order_and_may_have_no_cycle(load):
    conf = "a[0]=X\nb[0]=X\nc[0]=X\n"
    assert [host.name for host in load(conf, {"lab.dep": "a: b\nb: c"}).hosts] == ["c", "b", "a"]
    with pytest.raises(LabError, match="wait for each other"):
        load(conf, {"lab.dep": "a: b\nb: a"})
    with pytest.raises(LabError, match=r"lab\.dep:1: lab\.conf has no node 'd'"):
        load(conf, {"lab.dep": "a: d"})


def test_it_is_not_written_as_yaml_that_would_lose_its_scripts(load):
    with pytest.raises(LabError, match="cannot hold the start-up script of pc"):
        yaml_writer.write(load("pc[0]=A"))


def test_validate_and_graph_read_it(load, in_process):
    load("r[0]=A\nr[1]=B\npc[0]=A\nalone[num_terms]=0\n")
    assert "r:eth1" in in_process("validate", ".").stdout
    in_process("graph", "lab.conf", "-o", "net.svg")
    assert ">alone<" in (in_process.folder / "net.svg").read_text()
