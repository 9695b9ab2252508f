"""These tests cover routing in real labs, with slow links, failures and external programs."""

import re
import subprocess
import sys

import pytest

from lab import LabError
from tests.net.helpers import eventually

BUILTIN_AS_EXTERNAL = "lab-router --rtable"
SILENT = "lab-router --no-nrp --rtable"


def net(tmp_path, text):
    (tmp_path / "net.yaml").write_text(text)
    return tmp_path / "net.yaml"


def test_5000_routes_cross_a_200_kbit_link_before_the_lab_is_called_settled(start_lab, tmp_path):
    routes = (f"192.{n // 250 + 1}.{n % 250}.0/24 via 10.0.1.2\n" for n in range(5000))
    (tmp_path / "table").write_text("".join(routes))
    lab = start_lab(
        net(
            tmp_path,
            "hosts: [h]\nrouters: {a: {route_file: table}, b: }\n"
            "links: [[h, a], {ends: [a, b], rate: 200kbit}]",
        )
    )
    assert len(lab.routes("b")) == 5002
    assert lab.ping("b", "h")
    assert "dropped 0," in lab.run("a", ["tc", "-s", "qdisc", "show", "dev", "eth1"]).stdout


def test_a_rate_that_is_set_later_reaches_the_routers(start_lab, tmp_path):
    routes = (f"192.{n // 250 + 1}.{n % 250}.0/24 via 10.0.1.2\n" for n in range(3000))
    (tmp_path / "table").write_text("".join(routes))
    text = "hosts: [h]\nrouters: {a: {route_file: table}, b: }\nlinks: [[h, a], [a, b]]"
    lab = start_lab(net(tmp_path, text))
    lab.impair("a", "b", rate="400kbit")
    lab.start_router("b")
    lab.wait()
    assert len(lab.routes("b")) == 3002
    assert "dropped 0," in lab.run("a", ["tc", "-s", "qdisc", "show", "dev", "eth1"]).stdout


def test_a_mixed_lab_says_net_unreachable_after_a_failure(start_lab, tmp_path):
    lab = start_lab(
        net(
            tmp_path,
            "hosts: [h1, h2]\nrouters: {r1: , r2: , r3: {program: kernel}}\n"
            "links: [[h1, r1], [r1, r2], [r2, r3], [r3, h2]]",
        )
    )
    assert lab.ping("h1", "h2")
    lab.link("r2", "r3", "down")
    lab.wait()
    assert "r1 sent net unreachable, and h1 received it" in lab.trace("h1", "h2")["explanation"]
    lab.link("r2", "r3", "up")
    lab.wait()
    assert lab.ping("h1", "h2")


def test_a_10_ms_ping_round_the_ring_loses_at_most_two_when_a_link_goes_down(start_lab):
    lab = start_lab("ring6")
    a, b = lab.traceroute("h1", "h2")[:2]
    command = ["ping", "-n", "-i", "0.01", "-c", "200", "-w", "30", "h2"]
    with lab.popen("h1", command, stdout=subprocess.PIPE, text=True) as ping:
        next(line for line in ping.stdout if "icmp_seq=10 " in line)
        lab.link(a, b, "down")
        rest = ping.stdout.read()
    assert (ping.returncode, ", 200 received" in rest) == (0, True), rest
    # The number sent is no guide: on a busy machine, more are still on their way when ping exits.
    answered = set(map(int, re.findall(r"icmp_seq=(\d+) ttl", rest)))
    assert len(set(range(11, 201)) - answered) <= 2, rest
    assert "ttl=58" in rest, "the last replies should have come the long way round"


def test_wait_waits_for_an_update_that_was_lost_in_a_short_cut(start_lab, tmp_path):
    timers = "nrp: {probe: 60, dead: 90}"
    text = f"{timers}\nhosts: [h]\nrouters: [a, b]\nlinks: [[h, a], [a, b]]"
    lab = start_lab(net(tmp_path, text))
    lab.link("a", "b", "cut")
    lab.link("h", "a", "down")
    eventually(lambda: "withdrawn" in lab.logs("a"))
    lab.link("a", "b", "up")
    lab.wait()
    assert [route["source"] for route in lab.routes("b")] == ["connected"]


@pytest.mark.parametrize("fault", ["down", "cut"])
def test_external_programs_recover_by_nrp_and_wait_sniffs_their_routes(cli, fault):
    assert cli("up", "ring6", "--router", BUILTIN_AS_EXTERNAL, "--routing", "nrp").stderr == ""
    assert " 0 static routes" in cli("logs", "r1").stdout
    a, b = [hop["node"] for hop in cli.json("trace", "h1", "h2")["hops"][1:3]]
    cli("link", a, b, fault)
    assert cli("wait").stderr == ""
    hops = cli.json("trace", "h1", "h2")["hops"]
    assert [hop["node"] for hop in hops[1:3]] != [a, b]


def test_a_program_that_speaks_no_nrp_is_named_and_the_lab_comes_up(cli):
    cli.write(
        "net.yaml",
        "routing: nrp\n"
        f"routers: {{a: , b: {{program: {SILENT}}}, c: {{program: {BUILTIN_AS_EXTERNAL}}}}}"
        "\nlinks: [[a, b], [a, c]]",
    )
    assert cli("up", "net.yaml").stderr == "note: b has sent no NRP route\n"
    assert [node["routing"] for node in cli.json("status")["nodes"]] == ["nrp"] * 3


FLAPPING_ROUTER = """
import socket, sys, time
from router.wire import nrp
sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
sock.bind((sys.argv[2], 0x1106))
mac = sock.getsockname()[4]
for n in range(3000):
    message = nrp.Message(False, mac, [(0xAC100000, 24, n % 9)])
    sock.send(b"\\xff" * 6 + mac + b"\\x11\\x06" + nrp.build(message))
    time.sleep(0.05)
"""


def flapping_network(cli):
    cli.write("flapping.py", FLAPPING_ROUTER)
    program = f"{sys.executable} flapping.py"
    return cli.write("net.yaml", f"routers: {{a: , b: {{program: {program}}}}}\nlinks: [[a, b]]")


def test_wait_does_not_return_while_a_program_keeps_changing_its_routes(cli):
    with cli.popen("up", flapping_network(cli), "--routing", "nrp") as up:
        try:
            eventually(lambda: cli.json("status")["state"] == "up")
            assert " is still " in cli("wait", "--timeout", 1, status=1).stderr
        finally:
            up.terminate()


@pytest.mark.slow
def test_a_lab_that_does_not_converge_stays_up_for_debugging(cli):
    assert "stays up" in cli("up", flapping_network(cli), "--routing", "nrp", status=1).stderr
    assert cli.json("status")["state"] == "up"


def test_static_and_no_routing_on_builtin_routers(start_lab):
    lab = start_lab("chain4", routing="static")
    assert lab.ping("h1", "h2")
    assert {route["source"] for route in lab.routes("r1")} == {"connected", "static"}
    lab = start_lab("chain4", routing="none")
    assert {route["source"] for route in lab.routes("r1")} == {"connected"}
    with pytest.raises(LabError, match="Linux does not speak NRP"):
        start_lab("chain4", router="kernel", routing="nrp")
