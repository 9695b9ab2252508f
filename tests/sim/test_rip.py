"""These tests run RIP on random networks, and check the plot that `lab sim` draws."""

from xml.etree import ElementTree

from hypothesis import given, settings
from hypothesis import strategies as st

from lab.sim.simulator import Simulator
from lab.topology import programs, sources
from tests.sim.oracle import assert_shortest_paths, loops
from tests.sim.scenarios import ANY_EVENTS, apply_events, change_counts, load_yaml, networks, seeds

HORIZONS = st.sampled_from(["poison", "poison", "simple", "off"])


def with_rip(topology, *options):
    programs.choose_routing(topology, "rip", {"rip": options})
    return topology


@settings(max_examples=60)
@given(networks(), ANY_EVENTS, HORIZONS, seeds)
def test_routes_end_on_shortest_paths_and_stay_there(topology, script, horizon, seed):
    sim = Simulator(with_rip(topology, f"split_horizon={horizon}"), seed)
    sim.converge()
    assert_shortest_paths(sim)
    apply_events(sim, script)
    sim.converge()
    assert_shortest_paths(sim)
    before = change_counts(sim)
    sim.run(200)
    assert (change_counts(sim), loops(sim)) == (before, [])


@settings(max_examples=25)
@given(networks(), ANY_EVENTS, seeds, st.sampled_from([0.1, 0.6]))
def test_whatever_was_lost_is_fixed_once_the_loss_ends(topology, script, seed, loss):
    sim = Simulator(with_rip(topology), seed, loss)
    sim.run(20)
    apply_events(sim, script)
    sim.links.loss = 0
    sim.converge()
    assert_shortest_paths(sim)


def test_rip_reaches_15_routers_and_no_further():
    sim = Simulator(with_rip(sources.load("chain:18", hosts=True)))
    sim.converge()
    assert max(route.distance for route in sim.routers["r1"].table) == 14
    assert sim.routers["r1"].table.lookup(int(sim.topology.node("h15").interfaces[0].ip))
    assert not sim.routers["r1"].table.lookup(int(sim.topology.node("h16").interfaces[0].ip))


def test_rip_and_nrp_in_one_network_reach_everything(tmp_path):
    topology = load_yaml(
        tmp_path,
        "hosts: [h1, h2]\nrouters: [a, b, c: {routing: rip}, d: {routing: rip}]\n"
        "links: [[h1, a], [a, b], [b, c], [c, d], [d, h2]]\nrip: {update: 5, timeout: 20}",
    )
    sim = Simulator(topology)
    sim.converge()
    assert {router.table.size for router in sim.routers.values()} == {5}
    assert {route.source.name for route in sim.routers["d"].table} == {"CONNECTED", "RIP"}


def test_the_plot_is_svg_with_a_line_for_each_router_and_a_band_for_the_loop(cli):
    cli.write("net.yaml", sources.built_in_paths()["triangle"].read_text().replace("r3", '"<&>"'))
    words = (
        "net.yaml",
        "--routing",
        "rip",
        "--rip-option",
        "split_horizon=off",
        "--down",
        "r2",
        "r4",
    )
    plot = cli.json("sim", *words, "--plot", "out.svg")["plot"]
    assert (plot["highest"], plot["loop_seconds"] > 10) == (14, True)
    svg = ElementTree.parse(cli.folder / "out.svg").getroot()
    assert len(svg.findall("{*}path")) == 4
    assert len(svg.findall("{*}rect[@class='loop']")) == plot["loops"] > 0
    assert "<&>" in [text.text for text in svg.findall("{*}text")]
    assert cli.json("sim", "ring:12", "--plot", "start.svg")["plot"]["loops"] == 0
    for wrong, message in (
        (("--plot", "x.svg", "--prefix", "10.0.66.0/24"), "no router has a route to"),
        (("--rip-option", "update=1"), "add --routing rip"),
        (("--routing", "rip", "--rip-option", "timeout=1"), "timeout must be at least"),
        (("--plot", "missing/x.svg"), "missing/x.svg"),
    ):
        assert message in cli("sim", "triangle", *wrong, status=2).stderr
