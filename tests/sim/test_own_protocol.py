"""These tests run a user's own protocol in the simulator, and compare protocols."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab.sim.broken_routes import broken_routes
from lab.sim.history import RouteHistory
from lab.sim.simulator import Simulator
from lab.topology import programs, sources
from lab.topology.formats import yaml_writer
from lab.topology.geography import kilometres
from tests.sim.oracle import assert_shortest_paths, loops
from tests.sim.scenarios import ANY_EVENTS, apply_events, events, networks, seeds

EXAMPLE = Path(__file__).parents[2] / "docs/examples/path_vector.py"


@settings(max_examples=30)
@given(networks(max_routers=6), ANY_EVENTS, seeds)
def test_the_example_finds_the_shortest_paths_after_any_failures(topology, script, seed):
    programs.choose_routing(topology, str(EXAMPLE))
    sim = Simulator(topology, seed)
    sim.converge()
    apply_events(sim, script)
    sim.converge()
    assert_shortest_paths(sim)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("self.best = {}", "self.best = {}}", "SyntaxError"),
        ("import Protocol", "import Protocol, Nothing", "ImportError"),
        ("self.offers[peer] = (message, self.now)", "self.ofers[peer] = 1", "AttributeError"),
        ("def receive(self, peer, message)", "def receive(self, message)", "takes 2 positional"),
        ("def receive(", "def recieve(", "needs a method receive"),
        ("self.every(PERIOD, self.on_timer)", "self.every(PERIOD, self.choose())", "without ()"),
        ("self.best = {}", "self.id = 1", "`self.id` belongs to the router"),
        ("self.send(best)", "self.send({1, 2})", "a message can hold only"),
        ("self.send(best)", "self.send('x' * 70000)", "send it in parts"),
        ("self.send(best)", "self.send(best, 'eth9')", "none of the interfaces eth0, eth1"),
        (
            "self.set_routes(routes)",
            "self.set_routes({'10.0.0.0/8': ('r2', 1)})",
            "(peer, distance)",
        ),
        (
            "self.offers[peer] = (message, self.now)",
            "self.set_routes({'r2': (peer, 1)})",
            "not a prefix",
        ),
        (
            "self.offers[peer] = (message, self.now)",
            "self.send(1); self.send(2)",
            "every message cause",
        ),
        ("self.best = {}", "raise SystemExit(3)", "SystemExit"),
        ("def link_changed(", "def link_change(", "did you mean `link_changed`"),
        ("self.best = {}", "while self.id: pass", "endless loop"),
    ],
)
def test_a_mistake_is_reported_with_the_users_line(in_process, monkeypatch, old, new, says):
    if says == "endless loop":
        monkeypatch.setattr("router.custom.watchdog.MAX_SECONDS", 0.2)
    text = EXAMPLE.read_text()
    assert text.count(old) == 1
    in_process.write("mine.py", text.replace(old, new))
    line = text[: text.index(old)].count("\n") + 1
    error = in_process("sim", "chain:3", "--routing", "mine.py", status=2).stderr
    assert f"mine.py:{line}: " in error
    assert says in error


@pytest.mark.parametrize(
    ("name", "text", "says"),
    [
        ("mine.py", "x = 1", "one subclass of router.Protocol, but has none"),
        ("rip.py", "", "the name rip is taken"),
        ("other.py", None, "there is no file 'other.py'"),
        ("rip,ospf", None, "write rip+ospf"),
        ("static+rip", None, "cannot be combined"),
        ("opsf", None, "did you mean 'ospf'"),
    ],
)
def test_a_wrong_choice_of_routing_is_named(in_process, name, text, says):
    if text is not None:
        in_process.write(name, text)
    assert says in in_process("sim", "pair", "--routing", name, status=2).stderr


def test_routers_share_no_variable_and_printing_does_not_spoil_the_json(in_process):
    count = "COUNT = []\nclass PathVector(Protocol):\n    COUNT.append(print('count', len(COUNT)))"
    in_process.write("mine.py", EXAMPLE.read_text().replace("class PathVector(Protocol):", count))
    done = in_process("sim", "chain:3", "--routing", "mine.py", "--json", "--plot", "p.svg")
    assert done.stderr.split() == ["count", "0"] * 3
    assert '"source": "mine"' in done.stdout
    assert "under mine.py" in (in_process.folder / "p.svg").read_text()


@pytest.mark.parametrize("routing", ["ospf+rip", "rip+ospf", "rip+nrp", f"{EXAMPLE}+ospf"])
def test_a_router_with_several_protocols_prefers_the_first(in_process, routing):
    first = Path(routing.split("+")[0]).stem
    report = in_process.json("sim", "ring:4", "--routing", routing, "--down", "r1", "r2")
    assert {route["source"] for route in report["tables"]["r1"]} == {"connected", first}
    assert len(report["tables"]["r1"]) == 7


def test_the_second_protocol_fills_the_gaps_and_no_route_crosses_between_them(in_process):
    in_process.write(
        "net.yaml",
        "routers: {a: {routing: ospf}, b: {routing: [ospf, rip]}, c: {routing: rip}}\n"
        "hosts: [g, h]\nlinks: [[g, a], [a, b], [b, c], [c, h]]",
    )
    assert "does not advertise the routes of one" in in_process("sim", "net.yaml").stderr
    tables = in_process.json("sim", "net.yaml")["tables"]
    sources_of = {name: [route["source"][:4] for route in tables[name]] for name in "abc"}
    assert sources_of == {
        "a": ["conn", "conn", "ospf"],
        "b": ["ospf", "conn", "conn", "rip"],
        "c": ["rip", "conn", "conn"],
    }


@settings(max_examples=25)
@given(networks(max_routers=6), ANY_EVENTS, seeds)
def test_with_two_protocols_the_table_is_that_of_the_first_alone(topology, script, seed):
    programs.choose_routing(topology, "nrp+ospf")
    sim = Simulator(topology, seed)
    sim.converge()
    apply_events(sim, script)
    sim.converge()
    assert_shortest_paths(sim)
    assert {r.source.name for each in sim.routers.values() for r in each.table} <= {
        "CONNECTED",
        "NRP",
    }


@settings(max_examples=25)
@given(events("down"), seeds)
def test_the_loop_finder_sees_every_loop_that_the_oracle_sees(script, seed):
    topology = sources.load("ring:4")
    programs.choose_routing(topology, "rip", {"rip": ["split_horizon=off"]})
    sim = Simulator(topology, seed)
    sim.converge()
    history = RouteHistory(sim)
    for step in [*script, *[("down", script[0][1], 3)] * 10]:
        apply_events(sim, [step])
        end = sim.now + 1
        ours = {
            str(p)
            for p in history.changes
            for _, until in history.loops.intervals(p, end)
            if until == end
        }
        assert ours == set(loops(sim))


def test_protocols_are_compared_on_the_same_failures(in_process):
    words = ["sim", "ring6", "--compare", f"nrp,rip,ospf,{EXAMPLE}", "--random-cut", 2]
    words += ["--down", "r1", "r2", "--rip-option", "split_horizon=off", "--plot", "all.svg"]
    runs = in_process.json(*words)["protocols"]
    assert len({tuple(phase["event"] for phase in run) for run in runs.values()}) == 1
    nrp, rip, ospf = (runs[name][-1] for name in ("nrp", "rip", "ospf"))
    assert ospf["seconds"] < 0.1 < nrp["seconds"] < 1 < rip["seconds"]
    assert nrp["loop_seconds"] == 0 < ospf["loop_seconds"] < 0.1
    texts = [each.text for each in ElementTree.parse(in_process.folder / "all.svg").iter()]
    assert {"Time to heal (s)", "Frames sent", "Time in loops (s)", "ospf"} <= set(texts)
    assert f"{rip['seconds']:.3f}" in texts
    assert "silent cut    2      ospf" in in_process(*words).stdout


def test_links_take_their_delay_from_their_length(in_process):
    new_york, los_angeles = (-74.006, 40.713), (-118.244, 34.052)
    assert kilometres(new_york, los_angeles) == pytest.approx(3936, abs=5)
    routers = f"a: {{position: {list(new_york)}}}, b: {{position: {list(los_angeles)}}}, c: "
    in_process.write("net.yaml", f"routers: {{{routers}}}\nlinks: [[a, b], [b, c]]")
    done = in_process("sim", "net.yaml", "--delay-from-length")
    assert "gave no delay to 1 link" in done.stderr
    near, far = (
        in_process.json("sim", "net.yaml", *flag) for flag in ([], ["--delay-from-length"])
    )
    assert far["phases"][0]["seconds"] - near["phases"][0]["seconds"] > 0.01
    assert "has a position" in in_process("sim", "ring6", "--delay-from-length", status=2).stderr


def test_a_protocol_that_never_notices_a_cut_has_not_healed(in_process):
    in_process.write("deaf.py", EXAMPLE.read_text().replace("heard > self.now - DEAD", "True"))
    cut = ("sim", "ring6", "--cut", "r1", "r2")
    lines = in_process(*cut, "--compare", "ospf,deaf.py", "--plot", "p.svg").stdout.splitlines()
    assert [line.split()[3] for line in lines if " never " in line] == ["deaf.py"]
    assert sum("did not heal after 1 of 2 events" in line for line in lines) == 1
    assert "never" in (in_process.folder / "p.svg").read_text()
    assert "  but r" in in_process(*cut, "--routing", "deaf.py", "--no-tables").stdout


@settings(max_examples=25)
@given(networks(max_routers=6), ANY_EVENTS, seeds, st.sampled_from(["nrp", "ospf"]))
def test_no_route_of_a_correct_protocol_counts_as_broken(topology, script, seed, routing):
    programs.choose_routing(topology, routing)
    sim = Simulator(topology, seed)
    sim.converge()
    apply_events(sim, script)
    sim.converge()
    assert list(broken_routes(sim)) == []


def test_a_protocol_inside_a_saved_folder_keeps_a_relative_path(tmp_path):
    (tmp_path / "mine.py").write_text(EXAMPLE.read_text())
    topology = sources.load("pair")
    programs.choose_routing(topology, str(tmp_path / "mine.py"))
    assert "routing: mine.py" in yaml_writer.write(topology, tmp_path)
    assert f"routing: {tmp_path}/mine.py" in yaml_writer.write(topology, tmp_path / "other")
