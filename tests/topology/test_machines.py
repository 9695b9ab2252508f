"""These tests cover the keys `files`, `daemon`, `config` and `address: none`, with no lab."""

import pytest

from lab.common.errors import LabError
from lab.convergence.daemons import DaemonJudge, DaemonReport
from lab.net.client.startup import prepare_topology
from lab.topology import services, sources
from lab.topology.formats import yaml_writer
from lab.topology.summary import describe


@pytest.fixture
def load(tmp_path):
    (tmp_path / "tree/etc").mkdir(parents=True)
    (tmp_path / "tree/etc/motd").write_text("hello")
    (tmp_path / "bgp.conf").write_text("router bgp 65001\n")

    def read(text):
        (tmp_path / "net.yaml").write_text(text)
        return sources.load(tmp_path / "net.yaml")

    return read


def test_the_new_keys_are_written_back(load):
    topology = load("""
hosts: {h: {files: tree}}
routers: {r: {daemon: frr, config: bgp.conf}}
switches: {s: {hub: true}}
links: [[{node: h, address: none}, s], [s, r]]
""")
    again = load(yaml_writer.write(topology))
    assert describe(again) == describe(topology)
    assert again.node("s").is_hub
    assert again.node("h").addresses == []
    assert [node.machine for node in again.nodes.values()] == [
        node.machine for node in topology.nodes.values()
    ]


@pytest.mark.parametrize(
    ("router", "options", "error"),
    [
        ("{files: nowhere}", {}, "there is no folder 'nowhere'"),
        ("{config: bgp.conf}", {}, "`config` needs `daemon"),
        ("{daemon: quagga}", {}, "frr or bird"),
        ("{daemon: frr, config: nothing}", {}, "there is no file"),
        ("{daemon: frr, program: kernel}", {}, "not both"),
        ("{daemon: bird, routing: nrp}", {}, "BIRD does not speak NRP"),
        ("{}", {"router": "kernel", "daemon": "frr"}, "not both"),
    ],
)
def test_a_wrong_choice_is_named(load, router, options, error):
    def start():
        topology = load(f"hosts: [h]\nrouters: {{r: {router}}}\nlinks: [[h, r]]")
        prepare_topology(topology, **{"router": None, "routing": None, **options})

    with pytest.raises(LabError, match=error):
        start()


def test_only_linux_can_do_without_an_address(load):
    text = "hosts: [h]\nrouters: [r, q]\nlinks: [[h, r], [{node: r, address: none}, q]]"
    with pytest.raises(LabError, match="r:eth1 has no address"):
        prepare_topology(load(text), None, None)
    assert prepare_topology(load(text), "kernel", None).node("q").routes == []


def test_a_missing_daemon_is_named_with_its_package(load, monkeypatch):
    monkeypatch.setitem(services.BY_NAME, "bird", services.BY_NAME["bird"]._replace(program="/no"))
    with pytest.raises(LabError, match="sudo apt install bird2"):
        prepare_topology(sources.load("pair"), None, None, daemon="bird")


def test_frr_starts_the_processes_that_its_configuration_needs(load):
    topology = load("hosts: [h]\nrouters: {r: {daemon: frr, config: bgp.conf}}\nlinks: [[h, r]]")
    router = prepare_topology(topology, None, None).node("r")
    assert router.machine.files["/etc/frr/daemons"].data == b"bgpd=yes\n"
    assert router.routes == []


def test_daemons_have_converged_only_when_idle_quiet_and_past_their_dead_time():
    judge = DaemonJudge()

    def problem(now, routes, since_failure=1000, **values):
        report = DaemonReport(state=[routes], quiet_seconds=2, dead_seconds=4, **values)
        return judge.problem({"r1": report}, now, since_failure)

    assert problem(0, "a", busy=["OSPF elects"]) == "in r1, OSPF elects"
    assert problem(10, "a", busy=["OSPF elects"]) == "in r1, OSPF elects"
    assert "stay the same for 2 s" in problem(11, "a")
    assert "stay the same for 2 s; the last change was in r1" in problem(12, "b")
    assert "4 s to notice" in problem(14, "b", since_failure=5.9)
    assert problem(14, "b", since_failure=6) is None
    assert judge.is_certain
    assert problem(15, "b", unknown=["isisd"]) is None
    assert not judge.is_certain
    assert judge.notes() == ["the lab cannot tell when isisd has converged"]
    assert problem(16, "b", doubts=["a session is down"]) is None
    assert (judge.is_certain, judge.notes()) == (False, ["in r1, a session is down"])
