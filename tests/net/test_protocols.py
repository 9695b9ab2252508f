"""These tests run OSPF and a user's own protocol in real labs."""

import shutil
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "docs/examples/path_vector.py"
COSTS = """
hosts: [h1, h2]
routers: [r1, r2, r3]
links: [[h1, r1], [h2, r2], {ends: [r1, r2], cost: 10}, [r1, r3], [r3, r2]]
"""


def test_ospf_follows_the_costs_shows_its_database_and_heals(cli):
    cli.write("net.yaml", COSTS)
    assert "no router uses the costs" in cli("sim", "net.yaml").stderr
    cli("up", "net.yaml", "--routing", "ospf", "--ospf-option", "dead=2")
    assert "cost 10" in cli("status").stdout
    assert "r3" in cli("traceroute", "h1", "h2").stdout
    lines = [line.split() for line in cli("database", "r1").stdout.splitlines()]
    assert ["eth1", "Point-to-point", "10", "10.0.2.1", "(r2)", "Full", "-"] in lines
    assert [line[2] for line in lines if line[:1] == ["router"] and "0x" in line[3]] == [
        "(r1)",
        "(r2)",
        "(r3)",
    ]
    assert "dev eth2 proto ospf metric 3" in cli("exec", "r1", "--", "ip", "route").stdout
    cli("exec", "r2", "--", "ip", "route", "add", "172.16.0.0/12", "via", "10.0.2.2")
    cli("link", "r1", "r3", "cut")
    cli("wait")
    routes = {route["prefix"]: route for route in cli.json("routes", "r1")}
    assert [
        (routes[p]["interface"], routes[p]["distance"]) for p in ("10.0.2.0/24", "172.16.0.0/12")
    ] == [
        ("eth1", 11),
        ("eth1", 11),
    ]
    cli("pingall")
    cli("save", "saved")
    cli("down")
    cli("up", "saved")
    assert "r3" in cli("traceroute", "h1", "h2").stdout


def test_a_users_protocol_routes_heals_and_is_traced(cli):
    text = EXAMPLE.read_text().replace("PERIOD = 1.0", "import networkx\nPERIOD = 0.2")
    cli.write("mine.py", text.replace("DEAD = 3.5", "DEAD = 1.2"))
    cli.write("net.yaml", COSTS)
    cli("up", "net.yaml", "--routing", "mine.py")
    assert "(mine)" in cli("trace", "h1", "h2").stdout
    assert "mine from 10.0" in cli("capture", "r1:eth1", "-c", "1").stdout
    assert "has no link-state database" in cli("database", "r1", status=2).stderr
    cli("link", "r1", "r3", "cut")
    cli("wait")
    assert "r3" not in cli("traceroute", "h1", "h2").stdout
    cli("pingall")


def test_a_mistake_in_a_users_protocol_names_its_line(cli):
    text = EXAMPLE.read_text()
    cli.write("early.py", text.replace("PERIOD = 1.0", "PERIOD = 1 / 0"))
    assert (
        "early.py:9: ZeroDivisionError"
        in cli("up", "pair", "--routing", "early.py", status=1).stderr
    )
    broken = text.replace("!= interface}", "!= interfac}")
    cli.write("late.py", broken.replace("DEAD + 1.5 * PERIOD", "0.3"))
    line = broken[: broken.index("interfac}")].count("\n") + 1
    cli("up", "pair", "--routing", "late.py")
    cli("link", "r1", "r2", "down")
    assert f"late.py:{line}: NameError" in cli("wait", status=1).stderr
    assert (
        "only the lab's own router"
        in cli(
            "up", "pair", "--name", "x", "--routing", "late.py", "--daemon", "frr", status=2
        ).stderr
    )


def test_another_programs_ospf_is_waited_for(cli):
    program = f"{shutil.which('lab-router', path=cli.env['PATH'])} --ospf --rtable"
    timers = "--ospf-option=hello=1 --ospf-option=dead=2 --ospf-option=min_interval=0.1"
    cli.write(
        "net.yaml",
        "routing: ospf\nospf: {dead: 2}\nhosts: [h1, h2]\nlinks: [[h1, a], [a, b], [b, h2]]\n"
        f"routers: {{a: , b: {{program: '{program.replace('--ospf', f'--ospf {timers}')}'}}}}",
    )
    assert cli("up", "net.yaml").stderr == ""
    cli("pingall")
