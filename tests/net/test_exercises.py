"""These tests do the configuration exercises in real labs, with right and wrong work."""

# ruff: noqa: E501

import re

import pytest

from lab.check.reports.findings import rank_findings
from lab.exercise import checking, reader
from tests.test_docs import blocks

NAMES = list(reader.built_in_paths())
FIREWALL = """
network:
  routing: static
  hosts: [in, out]
  routers: {r1: {program: kernel}}
  links: [[in, r1], [r1, out]]
may_change: [r1, out]
goals:
  web: {points: 1, node: in, reaches: out, port: 80}
  no-ssh: {points: 1, node: out, does_not_reach: in, port: 22}
  no-ping: {points: 1, node: out, does_not_reach: in}
  address: {points: 1, node: r1, has_address: 9.9.9.9/32}
  route: {points: 1, node: r1, has_route: default, via: out}
  ttl: {points: 1, node: r1, runs: cat /proc/sys/net/ipv4/ip_default_ttl, prints: ^99$}
"""
WALL = """
iptables -A FORWARD -i eth1 -p tcp --syn -j REJECT
iptables -A FORWARD -i eth1 -p icmp --icmp-type echo-request -j REJECT
"""
REST = """
ip address add 9.9.9.9/32 dev lo
ip route add default via 10.0.2.2
sysctl net.ipv4.ip_default_ttl=99
"""


def plain(name, folder):
    """Return a built-in exercise with fixed addresses and names, and with causes."""
    text = reader.built_in_paths()[name].read_text().replace("causes: false", "")
    values = {"n": 20, "m": 0, "a": 1, "b": 2, "c": 3, "x": 12, "y": 23, "z": 13, "wrong": 9}
    values |= {"first": "big", "second": "mid", "third": "wee"}
    for variable, value in values.items():
        text = text.replace(f"<{variable}>", str(value))
    (folder / "plain.yaml").write_text(text)
    return reader.load(folder / "plain.yaml", "1")


def earned(result):
    return " ".join(outcome.name for outcome in result.outcomes if outcome.passed)


@pytest.mark.parametrize("name", NAMES)
def test_the_solution_earns_everything_and_the_start_nothing(cli, name):
    assert "1 of 1 variant passed" in cli("prove", name, "ada").stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_many_variants_can_be_solved(cli, name):
    done = cli("prove", name, *range(40))
    assert "40 of 40" in done.stdout
    assert "in no variant" not in done.stderr


# fmt: off
USUAL = [
    ("static-routes", "pc2", "10.20.2.1", "10.20.2.9", "pc2's gateway, 10.20.2.9, is nobody's address"),
    ("static-routes", "r3", "ip route add 10.20.1.0/24", "#", "r3 has no route back to pc1"),
    ("static-routes", "r3", "2.0/24 via 10.20.23.1", "2.0/24 via 10.20.13.1", "r3 sends .* wrong way, to r1"),
    ("subnets", "big", ".2/25", ".2/24", "big:eth0 .172.20.0.2/24. and .* covers"),
    ("troubleshoot", "r1", "3.0/24 via", "3.128/25 via", "r1 has no route to server"),
]
MORE = [
    ("static-routes", "pc1", "ip route", "#", "pc1 has no default gateway"),
    ("static-routes", "pc1", "10.20.1.1", "10.20.1.2", "pc1's gateway, 10.20.1.2, is its own"),
    ("static-routes", "r1", "3.0/24 via 10.20.13.2", "3.0/24 dev eth2", "has no `via`"),
    ("static-routes", "r1", "3.0/24 via 10.20.13.2", "3.0/24 via 10.20.1.2", "wrong way, to pc1"),
    ("static-routes", "r1", "via 10.20.12.2", "via 10.20.12.2 metric 99", "to r3, not to r2"),
    ("static-routes", "r1", " metric 10", "", "r1 - r2 down, r1 has no route to pc2"),
    ("static-routes", "r3", "ip route add 10.20.1", "sysctl net.ipv4.ip_forward=0; ip route add 10.20.1", "r3 forwards nothing"),
    ("static-routes", "pc3", "ip route", "ip link set eth0 down; ip route", "pc3:eth0 and r3:eth0 is down"),
    ("subnets", "mid", ".130/26", ".130/27", "has room for only 30"),
    ("subnets", "r1", "ip address add 172.20.0.193", "#", "r1:eth2 has no address"),
    ("subnets", "r1", ".129/26 dev eth1", ".129/26 dev eth0", "r1:eth0 .* different links, but in one subnet"),
    ("subnets", "r1", "eth1\nip address add 172.20.0.193/27 dev eth2", "eth2\nip address add 172.20.0.193/27 dev eth1", "r1:eth2 .* and mid:eth0 .* different links"),
    ("subnets", "wee", ".194/27", ".223/27", "the last address of its subnet"),
    ("subnets", "wee", ".194/27", ".194", "did you forget /LENGTH"),
    ("subnets", "wee", ".194/27", ".226/27", "are on one link, but not in one subnet"),
    ("troubleshoot", "server", ".2/24", ".2/16", "server looks for pc. .* on its own link"),
    ("troubleshoot", "r1", "10.20.2.1/24", "10.20.2.1/31", "are on one link, but not in one subnet"),
    ("troubleshoot", "r2", "default via 10.20.12.1", "blackhole default", "r2's route .* drops"),
]
# fmt: on


@pytest.mark.parametrize(
    ("name", "node", "old", "new", "says"),
    [*USUAL, *(pytest.param(*case, marks=pytest.mark.slow) for case in MORE)],
)
def test_one_mistake_is_one_finding_that_names_it(tmp_path, name, node, old, new, says):
    exercise = plain(name, tmp_path)
    assert exercise.solution[node].count(old) == 1
    scripts = exercise.solution | {node: exercise.solution[node].replace(old, new)}
    result = checking.check_scripts(exercise, scripts)
    findings = [ranked.finding.does for ranked in rank_findings(result, False)[0]]
    assert len(findings) == 1, findings
    assert re.search(says, findings[0])


def test_a_student_works_in_the_lab_saves_and_checks_the_files(cli):
    cli("new", ".", "--assignment", "static-routes", "--variant", "Ada Lovelace")
    solution = reader.load(reader.find("static-routes"), "ada  lovelace").solution
    cli("up", ".")
    assert "Score: 0/100 on static-routes\n" in cli("check", "static-routes", status=1).stdout
    for node, script in solution.items():
        cli("exec", node, "--", "sh", "-c", script)
    assert "Checked: your running lab" in cli("check", "static-routes").stdout
    assert {link["state"] for link in cli.json("status")["links"]} == {"up"}
    cli("save", ".")
    cli("down")
    cli("check", "static-routes", "-o", "report.html")
    assert "100/100" in (cli.folder / "report.html").read_text()


def test_only_the_allowed_nodes_files_count_and_a_dead_network_earns_nothing(cli):
    cli.write("wall.yaml", FIREWALL)
    cli("new", "work", "--assignment", "wall.yaml", "--variant", "1")
    cli.write("work/in.startup", "iptables -A INPUT -j DROP")
    cli.write("work/lab.yaml", "hosts: [a, b]")
    exercise, work = reader.load(cli.folder / "wall.yaml", "1"), cli.folder / "work"
    result = checking.check_folder(exercise, work, cli.name)
    assert earned(result) == "web"
    assert "your changes to lab.yaml, in.startup are not used" in result.notes[0]
    for script, goals in [
        (WALL + REST, "web no-ssh no-ping address route ttl"),
        ("iptables -A FORWARD -j REJECT", ""),
    ]:
        cli.write("work/r1.startup", script)
        assert earned(checking.check_folder(exercise, work, cli.name)) == goals


def test_another_node_cannot_answer_in_the_targets_place(tmp_path):
    exercise = plain("static-routes", tmp_path)
    cheat = "ip address add 10.20.2.2/32 dev lo"
    result = checking.check_scripts(exercise, exercise.solution | {"r1": cheat})
    assert result.outcomes[0].findings[0].does == "pc2 and r1 both have the address 10.20.2.2."


def test_a_finding_shows_the_failed_lines_and_the_useless_routes_of_its_node(tmp_path):
    exercise = plain("static-routes", tmp_path)
    typos = "ip route add 10.20.1.0/24 via 9.9.9.9\nip route add 10.2.1.0/24 via 10.20.13.1"
    result = checking.check_scripts(exercise, exercise.solution | {"r3": typos})
    evidence = " ".join(result.outcomes[1].findings[0].evidence)
    assert "`10.2.1.0/24 via 10.20.13.1` covers no address" in evidence
    assert "In r3, the start-up line `ip route add 10.20.1.0/24 via 9.9.9.9` failed" in evidence


def test_behind_a_firewall_or_at_a_fixed_node_no_setting_is_blamed():
    exercise = reader.load(reader.find("firewall"), "1")
    for script, says in (
        ("true", "may not change isp"),
        ("iptables -A FORWARD -j REJECT", "rules in gw"),
    ):
        (finding,) = checking.check_scripts(exercise, {"gw": script}).outcomes[0].findings
        assert finding.does == "pc cannot ping server."
        assert says in finding.evidence[0]


def test_a_forwarded_port_must_end_at_its_target(cli):
    goal = "goals: {web: {points: 1, node: out, reaches: in, port: 80, at: '10.0.2.1:81'}}"
    rule = "iptables -t nat -A PREROUTING -p tcp --dport 81 -j DNAT --to 10.0.1.2:80"
    cli.write("nat.yaml", f"{FIREWALL.split('goals')[0]}{goal}\nsolution: {{r1: '{rule}'}}")
    cli("prove", "nat.yaml", "1")


def test_with_causes_off_a_finding_names_only_the_goal():
    exercise = reader.load(reader.find("troubleshoot"), "1")
    result = checking.check_scripts(exercise, {})
    assert [finding.does for finding in result.outcomes[0].findings] == ["pc1 cannot ping server."]
    assert result.notes == []


def test_prove_names_what_is_wrong_with_an_exercise(cli):
    cli.write("wall.yaml", FIREWALL + "solution: {r1: 'true'}")
    output = cli("prove", "wall.yaml", "1", status=1).stdout
    assert "the solution misses no-ssh: out can connect to port 22 of in" in output
    assert "the start already earns web" in output


def test_the_example_of_the_manual_is_right(cli):
    cli.write("mine.yaml", blocks("exercises.md", "yaml")[0])
    cli("prove", "mine.yaml", "1")
