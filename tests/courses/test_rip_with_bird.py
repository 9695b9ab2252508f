"""These tests run the builtin router's RIP in a lab, and with the real routing daemon BIRD."""

from lab.topology import sources
from tests.courses.solutions import BIRD
from tests.net.helpers import eventually

NETWORK = """
hosts: [h1, h2]
routing: rip
rip: {update: 3, timeout: 9, triggered: 1}
routers:
  a:
  b:
    program: sh -c 'exec bird -f -c bird.conf -s /run/bird.ctl'
    via: linux
  c:
links: [[h1, a], [a, b], [b, c], [c, h2]]
"""


def test_routes_cross_bird_both_ways_and_are_withdrawn(start_lab, tmp_path):
    (tmp_path / "bird.conf").write_text(BIRD)
    (tmp_path / "net.yaml").write_text(NETWORK)
    lab = start_lab(tmp_path / "net.yaml")
    assert eventually(lambda: lab.ping("h1", "h2"))
    assert lab.traceroute("h1", "h2") == ["a", "b", "c", "h2"]
    far = next(route for route in lab.routes("a") if route["prefix"] == "10.0.4.0/24")
    assert (far["source"], far["distance"], far["via"]) == ("rip", 2, "10.0.2.2")
    assert "10.0.1.0/24 via 10.0.2.1" in lab.run("b", ["ip", "route"]).stdout
    assert "10.0.4.0/24 via 10.0.2.2 dev eth1 proto rip" in lab.run("a", ["ip", "route"]).stdout
    drop_reasons = lab.counters("a")["drops"]
    assert [reason for reason in drop_reasons if "rip" in reason or "bad" in reason] == []
    lab.link("c", "h2", "down")
    eventually(lambda: "route 10.0.4.0/24 withdrawn (update from b" in lab.logs("a"))


def test_a_ring_recovers_from_a_cut(start_lab, tmp_path):
    (tmp_path / "net.yaml").write_text(
        sources.built_in_paths()["triangle"].read_text()
        + "rip: {update: 1, timeout: 3, triggered: 0.2}"
    )
    lab = start_lab(tmp_path / "net.yaml", routing="rip")
    assert lab.traceroute("h1", "h2") == ["r1", "r2", "r4", "h2"]
    lab.link("r1", "r2", "cut")
    lab.wait()
    assert lab.traceroute("h1", "h2") == ["r1", "r3", "r2", "r4", "h2"]


def test_status_names_the_protocol(cli):
    cli("up", "single", "--routing", "rip")
    assert "lab-router --rip  running" in cli("status").stdout
