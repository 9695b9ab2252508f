"""These tests check right and wrong routing protocols with the assignment `routing`."""

import json
import re
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

from lab.check.assignment import find, load
from lab.check.harness.trace import Send, SetCarrier, Start
from lab.topology.routing import RoutingMode
from router.core import Router
from tests.check import in_memory

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
EXAMPLE = (EXAMPLES / "path_vector.py").read_text()
QUICK = {"start": 8.0, "carrier": 8.0, "cut": 8.0, "restart": 8.0, "withdraw": 8.0, "loop": 3.0}
EVERY_CHECK = "paths shortest new-link carrier cut restart withdraw loops"


class Program:
    """This program is the lab's own router with some protocols. `spoil` changes what it sends."""

    exit_reason = None
    hangs = False
    cpu_seconds = 0.0

    def __init__(self, routing, spoil, _topology, node, _setup):
        self.protocols = [
            (each, each.lab_settings) for each in RoutingMode.parse(routing).protocols
        ]
        self.ports = {interface.name: interface.to_port() for interface in node.interfaces}
        self.spoil = spoil

    @property
    def next_tick(self):
        return self.router.next_tick

    def run(self, step, now):
        if isinstance(step, Start):
            self.router = Router([*self.ports.values()], [], None, now, protocols=self.protocols)
        elif isinstance(step, Send):
            self.router.receive(self.ports[step.interface], step.data, now)
        elif isinstance(step, SetCarrier):
            self.router.set_carrier(self.ports[step.interface], step.up, now)
        self.router.tick(now)
        frames, self.router.output.frames = self.router.output.frames, []
        sent = [(port.name, frame) for port, frame, _ in frames]
        probes = [pair for pair in sent if b"probe" in pair[1][54:]]
        return [pair for pair in sent if pair not in probes] + self.spoil(self, probes)


def check(routing, spoil=lambda _program, probes: probes, name="routing", **waits):
    task = load(name)
    task = replace(task, routing=replace(task.routing, **waits))
    result = in_memory.check(task, partial(Program, routing, spoil))
    return {name.removeprefix("routing-") for name in in_memory.failed(result)}, result


@pytest.mark.parametrize("routing", ["nrp", "ospf", str(EXAMPLES / "path_vector.py")])
def test_a_right_protocol_gets_full_marks(routing):
    assert check(routing)[1].score == 100


def test_rip_with_its_standard_timers_needs_longer_waits():
    assert (
        check("rip", start=300.0, carrier=300.0, cut=300.0, withdraw=300.0, loop=90.0)[0] == set()
    )
    assert "cut" in check("rip")[0]


@pytest.mark.parametrize("name", ["peking", "mospf"])
def test_the_courses_assignments_accept_a_right_protocol(name):
    assert check("nrp", name=name)[1].score == 100


MISTAKES = {
    "learns only its neighbours' own subnets": (
        "self.id not in path",
        "len(path) == 1",
        EVERY_CHECK,
        r"after the start, .* was given to r\d, which did not forward it",
    ),
    "takes the last offer": (
        "cost + peer.cost < best[prefix][0]",
        "peer.id > best[prefix][1][1 % len(best[prefix][1])]",
        "shortest new-link",
        r"took a longer path .* went r\d( > \w+)+, which is \d hops, but \d are enough",
    ),
    "has no timeout": (
        "DEAD = 3.5",
        "DEAD = 3500",
        "cut withdraw",
        r"was cut, .* went r\d > r\d, but that last link is cut",
    ),
    "counts to infinity for ever": (
        "(cost + peer.cost, [self.id, *path])",
        "(min(cost + peer.cost, 20), [])",
        "withdraw loops",
        r"still forward packets for 10\.0\.\d\.\d.* went (r\d) > r\d > \1, which is a loop",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_costs_its_checks_and_the_finding_shows_a_probes_way(tmp_path, mistake):
    old, new, costs, says = MISTAKES[mistake]
    assert EXAMPLE.count(old) == 1
    (tmp_path / "wrong.py").write_text(EXAMPLE.replace(old, new))
    failed, result = check(str(tmp_path / "wrong.py"), **QUICK)
    assert failed == set(costs.split())
    assert re.search(says, " ".join(in_memory.blocks(result)))
    assert len(in_memory.blocks(result)) <= 2


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda _, probes: [], "did not forward it"),
        (
            lambda self, probes: [(n, f) for _, f in probes for n in self.ports],
            "more than one copy",
        ),
        (lambda _, probes: [(n, b"\2other" + f[6:]) for n, f in probes], "sent to 02:6f:74"),
    ],
)
def test_a_network_that_drops_floods_or_misaddresses_earns_nothing(spoil, says):
    _, result = check("nrp", spoil, **QUICK)
    assert result.score == 0
    (finding,) = in_memory.blocks(result)
    assert says in finding


def test_a_router_that_loses_one_packet_in_thirty_still_passes():
    def spoil(program, probes):
        program.count = getattr(program, "count", 0) + len(probes)
        return [] if program.count % 30 == 0 else probes

    assert check("nrp", spoil)[0] == set()


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("topology: detour", "topology: lan", "has a switch"),
        ("topology: detour", "topology: single", "need 2 to 20"),
        (" start: 60", " start: 0", "from 1 to 3600 seconds"),
        (" start: 60", " style: pekin", "did you mean 'peking'"),
        (" start: 60", " begin: 5", "'begin' is not a routing setting"),
        ("topology: detour", "topology: detour\ntable: pcom", "cannot have 'table'"),
        ("routing-paths", "arp-reply", "unknown check"),
    ],
)
def test_a_wrong_assignment_is_refused(in_process, old, new, says):
    in_process.write("mine.yaml", find("routing").read_text().replace(old, new))
    assert says in in_process("check", "mine.yaml", "--list", status=2).stderr


def test_a_handout_keeps_the_waits(in_process):
    in_process("handout", "mospf", "-o", "out")
    assert (
        load(str(next(in_process.folder.glob("out/*/mospf.yaml")))).routing == load("mospf").routing
    )
    assert "within 70 s" in (in_process.folder / "out/README.md").read_text()


def score(cli, *arguments):
    return json.loads(cli("check", *arguments, "--format=json").stdout)["score"]


def test_a_program_of_ucas_gets_root_its_names_and_its_input_in_a_real_lab(cli):
    cli.write("router.stdin", "go")
    cli.write(
        "router",
        '#!/bin/sh\n[ $# = 1 ] && [ "$(id -u)" = 0 ] && read word && [ $word = go ] || exit 9\n'
        "timeout 0.1 head -c1; [ $? = 124 ] || exit 8  # Its input is still open.\n"
        "exec lab-router $(grep -o 'r[0-9]-eth[0-9]' /proc/net/dev)\n",
    )
    assert score(cli, "mospf", "--router", "./router lab-router", "-k", "routing-paths") == 50


def test_a_users_protocol_heals_in_a_real_lab(cli):
    cli.write("mine.py", EXAMPLE)
    assert score(cli, "routing", "--routing", "mine.py", "-k", "carrier") == 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        ["--routing", "nrp"],
        ["--routing", "rip"],
        ["--routing", "ospf"],
        ["--via", "linux", "--router", "./bird-ospf"],
        ["--no-sandbox"],
    ],
    ids=" ".join,
)
def test_our_three_protocols_and_bird_get_full_marks_in_real_labs(cli, options):
    shutil.copy(EXAMPLES / "bird-ospf", cli.folder)
    assert score(cli, "routing", *options) == 100


@pytest.mark.slow
def test_a_class_of_protocol_files_is_graded(cli):
    cli.write("task.yaml", re.sub(r"(?m)^(  \w+): [69]0", r"\1: 10", find("routing").read_text()))
    cli.write("class/ada/protocol.py", EXAMPLE)
    cli.write("class/bob/protocol.py", EXAMPLE.replace("DEAD = 3.5", "DEAD = 3500"))
    cli(
        "grade",
        "task.yaml",
        "class",
        "--router",
        "lab-router --routing protocol.py --rtable",
        "-o",
        "out",
    )
    rows = (cli.folder / "out/grades.csv").read_text().splitlines()
    assert [row.split(",")[:2] for row in rows[1:]] == [["ada", "100"], ["bob", "70"]]
