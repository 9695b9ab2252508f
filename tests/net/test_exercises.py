"""These tests do the configuration exercises in real labs, with right and wrong work."""

# ruff: noqa: E501

import re

import pytest

from lab.check.reports.findings import rank_findings
from lab.exercise import checking, reader
from tests.net.helpers import eventually
from tests.test_docs import blocks

NAMES = list(reader.built_in_paths())
WITH_DAEMONS = ("bgp-policy", "ospf-costs", "rip-network")
CONFIG = "/etc/frr/frr.conf"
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
    values |= {"first": "big", "second": "mid", "third": "wee", "site": "a", "port": 8000}
    if name == "bgp-policy":
        values |= {"own": 65000, "first": 65001, "second": 65002}
    for variable, value in values.items():
        text = text.replace(f"<{variable}>", str(value))
    (folder / "plain.yaml").write_text(text)
    return reader.load(folder / "plain.yaml", "1")


def earned(result):
    return " ".join(outcome.name for outcome in result.outcomes if outcome.passed)


def files(**scripts):
    return {f"{node}.startup": text for node, text in scripts.items()}


@pytest.mark.parametrize("name", [name for name in NAMES if name not in WITH_DAEMONS])
def test_without_root_the_solution_earns_everything_and_the_start_nothing(user, name):
    assert "1 of 1 variant passed" in user("prove", name, "ada").stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_without_root_every_choice_of_a_variant_can_be_solved(user, name):
    assert "in no variant" not in user("prove", name).stderr


# The last value is a pattern for the headline. After " | " comes one for the evidence.
# fmt: off
USUAL = [
    ("static-routes", "pc2", "10.20.2.1", "10.20.2.9", "pc2's gateway, 10.20.2.9, is nobody's address"),
    ("static-routes", "r3", "ip route add 10.20.1.0/24", "#", "r3 has no route back to pc1"),
    ("static-routes", "r3", "2.0/24 via 10.20.23.1", "2.0/24 via 10.20.13.1", "r3 sends .* wrong way, to r1"),
    ("subnets", "big", ".2/25", ".2/24", "big:eth0 .172.20.0.2/24. and .* covers"),
    ("troubleshoot", "r1", "3.0/24 via", "3.128/25 via", "r1 has no route to server"),
    ("firewall", "gw", "-p tcp --dport 8000 ", "", "gw lets too much through by its rule `-A FORWARD -d"),
    ("ipv6-routes", "pc", "via 2001:db8:20:1::1", "via 2001:db8:20:1::9", "pc's gateway, 2001:db8:20:1::9, is nobody's"),
    ("dhcp-dns", "gw/etc/dnsmasq.conf", "www.a.test,10.20.2.2", "www.a.test,10.20.2.2\ndhcp-option=6,10.20.1.9", "pc's name server, 10.20.1.9, is nobody's"),
    ("ospf-costs", f"r1{CONFIG}", "eth1\n ip ospf network point-to-point\n ip ospf hello-interval 1", "eth1\n ip ospf network point-to-point\n ip ospf hello-interval 2", "r1 and r3 differ in their hello interval"),
]
MORE = [
    ("static-routes", "pc1", "ip route", "#", "pc1 has no default gateway"),
    ("static-routes", "pc1", "10.20.1.1", "10.20.1.2", "pc1's gateway, 10.20.1.2, is its own"),
    ("static-routes", "r1", "3.0/24 via 10.20.13.2", "3.0/24 dev eth2", "has no `via`"),
    ("static-routes", "r1", "3.0/24 via 10.20.13.2", "3.0/24 via 10.20.1.2", "wrong way, to pc1"),
    ("static-routes", "r1", "via 10.20.12.2", "via 10.20.12.2 metric 99", "to r3, not to r2 | the metric 10, and .* has 99"),
    ("static-routes", "r1", " metric 10", "", "r1 - r2 down, r1 has no route to pc2"),
    ("static-routes", "r3", "ip route add 10.20.1", "sysctl net.ipv4.ip_forward=0; ip route add 10.20.1", "r3 forwards nothing"),
    ("static-routes", "pc3", "ip route", "ip link set eth0 down; ip route", "pc3:eth0 and r3:eth0 is down"),
    ("subnets", "mid", ".130/26", ".130/27", "has room for only 30"),
    ("subnets", "r1", "ip address add 172.20.0.193", "#", "r1:eth2 has no address"),
    ("subnets", "r1", ".129/26 dev eth1", ".129/26 dev eth0", "r1:eth0 .* different links, but in one subnet"),
    ("subnets", "r1", "eth1\nip address add 172.20.0.193/27 dev eth2", "eth2\nip address add 172.20.0.193/27 dev eth1", "r1:eth2 .* and mid:eth0 .* different links"),
    ("subnets", "wee", ".194/27", ".223/27", "the last address of its subnet"),
    ("subnets", "wee", ".194/27", ".194", "so add /LENGTH"),
    ("subnets", "wee", ".194/27", ".226/27", "are on one link, but not in one subnet"),
    ("troubleshoot", "server", ".2/24", ".2/16", "server looks for pc. .* on its own link"),
    ("troubleshoot", "r1", "10.20.2.1/24", "10.20.2.1/31", "are on one link, but not in one subnet"),
    ("troubleshoot", "r2", "default via 10.20.12.1", "blackhole default", "r2's route .* drops"),
    ("firewall", "gw", "-m conntrack --ctstate NEW ", "", "gw drops the replies by its rule `-A FORWARD -i eth1 -j DROP` | ESTABLISHED"),
    ("firewall", "gw", "iptables -A FORWARD -i eth1 -m", "iptables -I FORWARD -i eth1 -m", "gw drops the packets by its rule .*NEW"),
    ("firewall", "gw", "-o eth1", "-o eth0", "rule `-t nat -A POSTROUTING -o eth0 -j MASQUERADE` does not match"),
    ("firewall", "gw", "FORWARD -i eth1 -m conntrack", "INPUT -i eth1 -m conntrack", "gw has no rule that stops this: outsider can"),
    ("ipv6-routes", "r2", "ip -6", "#", "r2 has no route back to pc"),
    ("ipv6-routes", "r1", "ip6tables", "iptables", "server can connect to port 22 of pc by IPv6"),
    ("ipv6-routes", "r1", "ip6tables", "sysctl net.ipv6.conf.all.forwarding=0; ip6tables", "r1 forwards nothing: its net.ipv6"),
    ("ipv6-routes", "pc", "ip address", "#", "pc has no IPv6 address"),
    ("dhcp-dns", "gw", "systemctl", "#", "no node on its link runs a DHCP server"),
    ("dhcp-dns", "gw/etc/dnsmasq.conf", "10.20.1.50,10.20.1.99", "10.20.9.50,10.20.9.99", "the DHCP server in gw gives it none"),
    ("dhcp-dns", "gw/etc/dnsmasq.conf", ".50,10", ".50-10", "no node on its link runs a DHCP server | bad dhcp-range at line 4"),
    ("dhcp-dns", "gw/etc/dnsmasq.conf", "no-ping", "no-ping\ndhcp-option=3,10.20.1.9", "pc's gateway, 10.20.1.9, is nobody's"),
    ("dhcp-dns", "gw/etc/dnsmasq.conf", "cname=news", "cname=new", "NXDOMAIN when it is asked for the A record of news.a.test"),
    ("dhcp-dns", "gw/etc/dnsmasq.conf", "test,10.20.2.2", "test,10.20.2.1", "has the address 10.20.2.1 in DNS, but www has 10.20.2.2"),
    ("rip-network", f"r2{CONFIG}", "network 10.20.2.0/24", "", "r2 has the subnet 10.20.2.0/24, but r1 gets no route"),
    ("rip-network", f"r1{CONFIG}", "network 10.20.12.0/24", "", "RIP does not run on r1:eth1"),
    ("rip-network", f"r3{CONFIG}", "network 10.20.13.0/24", "network 10.20.13.0/24\n passive-interface eth1", "RIP is passive on r3:eth1"),
    ("ospf-costs", f"r1{CONFIG}", " ip ospf cost 100\n", "", "r1 sends the packets for pc2 to r2, not to r3"),
    ("ospf-costs", f"r2{CONFIG}", "10.20.0.0/16 area 0", "10.20.0.0/16 area 0\n network 10.20.23.0/24 area 1", "r2 and r3 differ in their area"),
    ("ospf-costs", f"r1{CONFIG}", "eth1\n ip ospf network point-to-point", "eth1", "r1 and r3 differ in their network type"),
    ("ospf-costs", f"r1{CONFIG}", "interface eth2", "interface eth1", "OSPF is passive on r1:eth1"),
    ("bgp-policy", f"campus{CONFIG}", "23.2 route-map ONLY-OWN out", "23.2 route-map ALL out", "campus advertises 10.20.2.0/24 to provider-b"),
    ("bgp-policy", f"campus{CONFIG}", "12.2 route-map ONLY-OWN out", "12.2 route-map ONLY_OWN out", "campus's route map ONLY_OWN does not exist"),
    ("ipv6-routes", "pc", "1::2/64", "1::1/64", "pc and r1 both have the address"),
    ("firewall", "gw", "-m conntrack --ctstate NEW -j DROP", "-m conntrack --ctstate NEW ! -p icmp -j DROP; iptables -A FORWARD -i eth1 -d 192.168.20.2 -m conntrack --ctstate NEW -j DROP", "outsider can ping www"),
    ("bgp-policy", f"campus{CONFIG}", "remote-as 65001", "remote-as 65009", "campus expects AS 65009 at 10.20.12.2, but provider-a is AS 65001"),
    ("bgp-policy", f"campus{CONFIG}", " network 10.20.1.0/24\n", "", "campus does not put its subnet 10.20.1.0/24 into BGP"),
    ("bgp-policy", f"campus{CONFIG}", " neighbor 10.20.12.2 route-map PREFER in\n", "", "campus lacks a policy for provider-a"),
    ("bgp-policy", f"campus{CONFIG}", "local-preference 200", "local-preference 50", "campus sends the packets for host-b to provider-b, not to provider-a"),
    ("bgp-policy", f"campus{CONFIG}", " match ip address prefix-list OWN\n", "", "campus advertises 10.20.3.0/24 to provider-a"),
    ("bgp-policy", f"campus{CONFIG}", "address prefix-list OWN", "address prefix-list own", "ONLY-OWN matches the prefix list own, which does not exist"),
    ("bgp-policy", f"campus{CONFIG}", "ip prefix-list OWN permit", "!", "the prefix list OWN, which does not exist"),
    ("bgp-policy", f"campus{CONFIG}", "OWN permit 10.20.1.0", "OWN permit 10.20.9.0", "campus has 10.20.1.0/24 in BGP, but provider-a | Look at campus's route map ONLY-OWN"),
    ("ospf-costs", f"r1{CONFIG}", " network 10.20.0.0/16 area 0", "", "r1's routing daemon has no interface | `network` line"),
    ("firewall", "gw", "--dport 8000 -j ACCEPT\niptables -A FORWARD -i eth1 -m conntrack --ctstate NEW -j DROP", "--sport 8000 -j ACCEPT\niptables -A FORWARD -m state --state ESTABLISHED -j ACCEPT; iptables -A FORWARD -i eth0 -j ACCEPT; iptables -P FORWARD DROP", r"drops the packets by its policy | do not match `[^`]*--sport 8000(?!.*ESTABLISHED)"),
    ("subnets", "r1", ".193/27", ".223/27", "r1:eth2 has 172.20.0.223/27, but no node may"),
    ("dhcp-dns", "gw/etc/dnsmasq.conf", "no-ping", "no-ping\ndhcp-option=6,10.20.2.2", "is www, which runs no DNS server | by DHCP, from gw"),
    ("dhcp-dns", "gw/etc/dnsmasq.conf", "news.a.test,www.a.test", "www.a.test,news.a.test", "gw makes www.a.test an alias of news.a.test"),
    ("ipv6-routes", "r1", "ip6tables -A FORWARD", "iptables -A FORWARD -d 2001:db8::1", "server can connect | In r1, the start-up line `iptables .* failed"),
]
# fmt: on


@pytest.mark.parametrize(
    ("name", "node", "old", "new", "says"),
    [*USUAL, *(pytest.param(*case, marks=pytest.mark.slow) for case in MORE)],
)
def test_one_mistake_is_one_finding_that_names_it(tmp_path, name, node, old, new, says):
    exercise = plain(name, tmp_path)
    file = node if "/" in node else f"{node}.startup"
    assert exercise.solution[file].count(old) == 1
    scripts = exercise.solution | {file: exercise.solution[file].replace(old, new)}
    result = checking.check_texts(exercise, scripts)
    findings = [ranked.finding for ranked in rank_findings(result, False)[0]]
    assert len(findings) == 1, [finding.does for finding in findings]
    headline, _, evidence = says.partition(" | ")
    assert re.search(headline, findings[0].does)
    assert re.search(evidence, " ".join(findings[0].evidence))


def test_a_student_works_in_the_lab_saves_and_checks_the_files(cli):
    cli("new", ".", "--assignment", "static-routes", "--variant", "Ada Lovelace")
    solution = reader.load(reader.find("static-routes"), "ada  lovelace").solution
    cli("up", ".")
    assert "Score: 0/100 on static-routes\n" in cli("check", "static-routes", status=1).stdout
    for node, script in solution.items():
        cli("exec", node.removesuffix(".startup"), "--", "sh", "-c", script)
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
    assert "the changes to lab.yaml, in.startup are not used" in result.notes[0]
    for script, goals in [
        (WALL + REST, "web no-ssh no-ping address route ttl"),
        ("iptables -A FORWARD -j REJECT", ""),
    ]:
        cli.write("work/r1.startup", script)
        assert earned(checking.check_folder(exercise, work, cli.name)) == goals


def test_another_node_cannot_answer_in_the_targets_place(tmp_path):
    exercise = plain("static-routes", tmp_path)
    cheat = "ip address add 10.20.2.2/32 dev lo"
    result = checking.check_texts(exercise, exercise.solution | files(r1=cheat))
    assert result.outcomes[0].findings[0].does == "pc2 and r1 both have the address 10.20.2.2."


def test_a_finding_shows_the_failed_lines_and_the_useless_routes_of_its_node(tmp_path):
    exercise = plain("static-routes", tmp_path)
    typos = "ip route add 10.20.1.0/24 via 9.9.9.9\nip route add 10.2.1.0/24 via 10.20.13.1"
    result = checking.check_texts(exercise, exercise.solution | files(r3=typos))
    evidence = " ".join(result.outcomes[1].findings[0].evidence)
    assert "`10.2.1.0/24 via 10.20.13.1` covers no address" in evidence
    assert "In r3, the start-up line `ip route add 10.20.1.0/24 via 9.9.9.9` failed" in evidence
    assert "Nexthop has invalid gateway" in evidence
    result = checking.check_texts(exercise, files(r3="true\nfi\ntrue"))
    assert "in r3, the start-up script ends at line 2: syntax error" in result.notes[0]


def test_a_node_that_the_student_may_not_change_is_not_blamed():
    exercise = reader.load(reader.find("firewall"), "1")
    (finding,) = checking.check_texts(exercise, {}).outcomes[0].findings
    assert finding.does == "pc cannot ping server."
    assert "may not change isp" in finding.evidence[0]


def test_a_page_must_come_from_its_target_and_have_its_text(cli):
    goal = "goals: {web: {points: 1, node: in, reaches: out, url: 10.0.2.2/a, contains: hello}}"
    exercise = reader.load(cli.write("web.yaml", FIREWALL.split("goals")[0] + goal), "1")
    serve = "echo {} >/var/www/html/a; systemctl start apache2".format
    redirect = "iptables -t nat -A PREROUTING -p tcp -j REDIRECT; "
    for scripts, says in (
        (files(out=serve("hello")), []),
        (files(out=serve("bye")), ["out's page at http://10.0.2.2/a does not match 'hello'."]),
        (files(), ["out has no server that listens on port 80."]),
        (files(r1=redirect + serve("hello")), ["in cannot fetch http://10.0.2.2/a from out."]),
    ):
        (outcome,) = checking.check_texts(exercise, scripts).outcomes
        assert [finding.does for finding in outcome.findings] == says


def test_a_link_is_up_again_when_a_check_is_terminated(cli):
    cli.write(
        "w.yaml",
        FIREWALL + "  slow: {points: 1, node: r1, runs: sleep 3, prints: x, down: [in, r1]}",
    )
    cli("new", ".", "--assignment", "w.yaml", "--variant", "1")
    cli("up", ".")

    def states():
        return {link["state"] for link in cli.json("status")["links"]}

    with cli.popen("check", "w.yaml") as check:
        eventually(lambda: "down" in states())
        check.terminate()
    assert states() == {"up"}


def test_a_forwarded_port_must_end_at_its_target(cli):
    goal = "goals: {web: {points: 1, node: out, reaches: in, port: 80, at: '10.0.2.1:81'}}"
    rule = "iptables -t nat -A PREROUTING -p tcp --dport 81 -j DNAT --to 10.0.1.2:80"
    cli.write("nat.yaml", f"{FIREWALL.split('goals')[0]}{goal}\nsolution: {{r1: '{rule}'}}")
    cli("prove", "nat.yaml", "1")


def test_with_causes_off_a_finding_names_only_the_goal():
    exercise = reader.load(reader.find("troubleshoot"), "1")
    result = checking.check_texts(exercise, {})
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


@pytest.mark.slow
def test_the_causes_are_found_in_bird_too(cli):
    text = """
    network: {routers: {a: {daemon: bird}, b: {daemon: bird}}, links: [[a, b]], routing: none}
    may_change: [a, b]
    goals: {talk: {points: 1, node: a, has_neighbour: b}}
    """
    exercise = reader.load(cli.write("bird.yaml", text), "1")
    ospf = 'protocol ospf { area 0 { interface "eth0" { type ptp; hello %d; dead 4; }; }; }'
    bgp = "protocol bgp { local as %d; neighbor 10.0.1.%d as %d; connect delay time 1; ipv4 { import all; export all; }; }"
    for a, b, says in (
        (ospf % 1, ospf % 1, []),
        (ospf % 1, ospf % 2, ["a and b differ in their hello interval."]),
        (bgp % (1, 2, 2), bgp % (2, 1, 1), []),
        (bgp % (1, 2, 9), bgp % (2, 1, 1), ["a expects AS 9 at 10.0.1.2, but b is AS 2."]),
    ):
        configs = {
            f"{n}/etc/bird/bird.conf": f"protocol device {{}}\n{c}\n"
            for n, c in (("a", a), ("b", b))
        }
        (outcome,) = checking.check_texts(exercise, configs).outcomes
        assert [finding.does for finding in outcome.findings] == says


def test_a_bridge_a_blackhole_and_a_last_backslash_are_judged_by_what_they_do(cli):
    goals = """goals:
      path: {points: 1, node: in, reaches: out, path: [r1]}
      subnet: {points: 1, node: r1, has_subnet_in: 10.0.1.0/24}
      hole: {points: 1, node: out, has_no_route: 9.0.0.0/8}
      open: {points: 1, node: out, has_no_route: 8.0.0.0/8}
      no-default: {points: 1, node: r1, has_no_route: default}
      marked: {points: 1, node: r1, has_route: 7.0.0.0/8, from: ospf}
    """
    exercise = reader.load(cli.write("e.yaml", FIREWALL.split("goals")[0] + goals), "1")
    bridge = """
        ip link add br0 address 02:00:00:00:00:99 up type bridge; ip link set eth0 master br0
        ip address flush eth0; ip address add 10.0.1.1/24 dev br0
        ip route add 7.0.0.0/8 via 10.0.2.2 proto ospf
    """
    scripts = files(r1=bridge, out="ip route add blackhole 9.0.0.0/8 \\\n")
    assert earned(checking.check_texts(exercise, scripts)) == "path subnet hole no-default"
