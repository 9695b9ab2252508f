"""These tests use correction files of Kathará's lab checker as assignments."""

import json

import pytest
import yaml

from tests.grade.helpers import put

LAB_CONF = "a[0]=X\nb[0]=X\n"
CORRECTION = """
convergence_time: 1
default_image: kathara/frr
lab_inline: "a[0]=X\\nb[0]=X"
test:
  requiring_startup: [a, b]
  ipv6_enabled: [a]
  sysctls: {a: [net.ipv4.ip_default_ttl=99]}
  ip_mapping: {a: {"0": 10.0.0.1/24, lo: "2001:db8::1/128"}, b: {eth0: 10.0.0.2/24}}
  reachability: {a: [10.0.0.2, www.test, "!10.9.9.9"]}
  daemons: {a: ["!apache2"], b: [dnsmasq]}
  kernel_routes: {a: [[10.1.0.0/16, [10.0.0.2]], 10.0.0.0/24], b: []}
  bridges: {a: []}
  applications:
    dns:
      authoritative: {test: [10.0.0.2]}
      local_ns: {10.0.0.2: [a]}
      records: {A: {www.test: [10.0.0.2]}}
    http:
      a:
        - {url: "http://www.test/", body_contains: hello}
        - {url: "http://10.0.0.2/x", status_code: 404}
  custom_commands:
    a: [{command: sysctl -n net.ipv4.ip_default_ttl, output: "99", regex_match: ^9, exit_code: 0}]
"""
GOOD = {
    "lab.conf": LAB_CONF + 'a[ipv6]=true\na[sysctl]="net.ipv4.ip_default_ttl=99"\n',
    "a.startup": "ip address add 10.0.0.1/24 dev eth0; ip address add 2001:db8::1/128 dev lo\n"
    "ip route add 10.1.0.0/16 via 10.0.0.2",
    "a/etc/resolv.conf": "nameserver 10.0.0.2\n",
    "b.startup": "ip address add 10.0.0.2/24 dev eth0; systemctl start dnsmasq apache2",
    "b/etc/dnsmasq.conf": "no-resolv\nauth-server=www.test,10.0.0.2\nauth-zone=test\n"
    "host-record=www.test,10.0.0.2\n",
    "b/var/www/html/index.html": "hello",
}
ROUTING = """
lab_inline: "a[0]=X\\nb[0]=X"
test:
  protocols:
    bgpd:
      neighbors: {a: [{ip: 10.0.0.2, asn: 2}]}
      networks: {b: [10.0.0.0/24]}
      injections: {a: ["!connected"]}
      routes: {a: [{route: 10.0.0.0/24, aspath: [[2]]}]}
    ospfd:
      neighbors: {a: [{router_id: 10.0.0.2}]}
      routes: {a: [{route: 10.0.0.0/24}]}
      interfaces: {a: {eth0: {cost: 7}}}
"""


def graded(cli, correction):
    output = cli("grade", correction, "class", "-o", "out", "--json")
    return {each["submission"]: each for each in json.loads(output.stdout)["submissions"]}, output


def lost(submission):
    return [name for name, score in submission["checks"].items() if not score]


def test_each_check_is_a_point_and_a_key_that_is_not_checked_is_named(cli):
    cli.write("correction.json", json.dumps(yaml.safe_load(CORRECTION), indent="\t"))
    put(cli.folder / "class/good", GOOD)
    put(
        cli.folder / "class/rewired",
        GOOD | {"lab.conf": GOOD["lab.conf"].replace("b[0]=X", "b[0]=Y")},
    )
    put(cli.folder / "class/no-resolver", GOOD | {"a/etc/resolv.conf": ""})
    put(cli.folder / "class/empty", {"lab.conf": LAB_CONF})
    results, output = graded(cli, "correction.json")
    assert "does not check test.bridges" in output.stderr
    assert (lost(results["good"]), results["good"]["score"]) == ([], 27)
    assert lost(results["rewired"]) == ["lab.conf-b-2"]
    assert "lab.conf differs in b" in str(results["rewired"]["assumed"])
    assert len(lost(results["no-resolver"])) == 5
    assert results["no-resolver"]["findings"] == ["a has no name server in /etc/resolv.conf."]
    assert {"daemons-a-1", "reachability-a-3"} <= set(lost(results["empty"]))


@pytest.mark.slow
def test_the_keys_for_routing_protocols(cli):
    def router(node, own, other, more):
        config = (
            "interface eth0\n ip ospf area 0\n ip ospf network point-to-point\n"
            f" ip ospf hello-interval 1\n{more[0]}\nrouter ospf\nrouter bgp {own}\n"
            f" no bgp ebgp-requires-policy\n neighbor 10.0.0.{other} remote-as {other}\n"
            f" neighbor 10.0.0.{other} timers connect 1\n{more[1]}\n"
        )
        return {
            f"{node}.startup": f"ip address add 10.0.0.{own}/24 dev eth0; systemctl start frr",
            f"{node}/etc/frr/daemons": "bgpd=yes\nospfd=yes\n",
            f"{node}/etc/frr/frr.conf": config,
        }

    cli.write("correction.yaml", ROUTING)
    b = router("b", 2, 1, ("", " network 10.0.0.0/24")) | {"lab.conf": LAB_CONF}
    put(cli.folder / "class/good", b | router("a", 1, 2, (" ip ospf cost 7", "")))
    put(cli.folder / "class/bad", b | router("a", 1, 3, ("", " redistribute connected")))
    results, _ = graded(cli, "correction.yaml")
    assert lost(results["good"]) == []
    assert lost(results["bad"]) == [
        *("bgpd.neighbors-a-1", "bgpd.neighbors-a-2", "bgpd.neighbors-a-3"),
        *("bgpd.injections-a-1", "bgpd.routes-a-1", "ospfd.interfaces-a-1"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("requiring_startup: [a, b]", "requiring_startup: [a, c]", ":6: there is no node 'c'"),
        ("10.0.0.1/24", "10.0.0.300/24", ":9: "),
        ("[10.0.0.2, www", "[10.0.0, www", "neither an address nor a name"),
        ("{test: [10.0.0.2]", "{test: [10.0.0.3]", "ip_mapping must say which node has 10.0.0.3"),
        ("lab_inline:", "structure: x #", "there is no file x"),
        ("b[0]=X", "b[1]=X", "line 2: b has the interface 1, but no interface 0"),
    ],
)
def test_a_mistake_in_a_correction_file_is_named(in_process, old, new, says):
    assert CORRECTION.count(old) == 1
    in_process.write("c.yaml", CORRECTION.replace(old, new))
    assert says in in_process("check", "c.yaml", status=2).stderr


def test_a_node_with_an_underscore_gets_its_files(cli):
    cli.write("c.yaml", "lab_inline: pc_1[0]=A\ntest: {ip_mapping: {pc_1: {0: 10.0.0.1/24}}}")
    cli.write("lab.conf", "pc_1[0]=A")
    cli.write("pc_1.startup", "ip address add $(cat /address) dev eth0")
    cli.write("pc_1/address", "10.0.0.1/24")
    assert "Score: 3/3" in cli("check", "c.yaml").stdout
