"""These tests run nodes that have their own files, with Debian's daemons in them."""

import os
import re
import secrets

import pytest

from lab import Lab, LabError
from tests.net.helpers import eventually


def sh(lab_command, node, script, status=0):
    return lab_command("exec", node, "--", "sh", "-ec", script, status=status).stdout


@pytest.mark.parametrize("who", ["cli", "user"])
def test_what_a_machine_writes_reaches_no_other_node_and_not_the_computer(request, who):
    command = request.getfixturevalue(who)
    name = f"lab-test-{secrets.token_hex(4)}"
    command.write("tree/etc/motd", "hello\r\n")
    command.write(f"tree/bin/{name}.sh", "#!/bin/sh\necho tool\n")
    command.write(
        "net.yaml",
        "hosts: {a: {files: tree, commands: sleep 1000 &}, b: {files: tree}, c: }\n"
        "links: [[a, b], [b, c]]",
    )
    command("up", "net.yaml")
    folders = ("", "/etc", "/run", "/var/log", "/root", "/tmp", "/usr/local/bin", "/dev")
    paths = [f"{folder}/{name}" for folder in folders]
    sh(command, "a", f"touch {' '.join(paths)}; echo x >>/etc/hosts; echo changed >/etc/motd")
    sh(
        command,
        "a",
        f"ls {' '.join(paths)}; echo mine >kept.txt; ping -c 1 b; pgrep -fx 'sleep 1000'",
    )
    look = f"ls {' '.join(paths)} 2>/dev/null || true; grep -x x /etc/hosts || true"
    assert sh(command, "b", look) == sh(command, "c", look) == ""
    assert not any(map(os.path.exists, [*paths, f"/bin/{name}.sh"]))
    assert (
        sh(command, "b", f"cat /etc/motd; {name}.sh; ! pgrep -fx 'sleep 1000'") == "hello\ntool\n"
    )
    assert sh(command, "b", "! test -w /proc/sys/kernel/panic && echo safe") == "safe\n"
    assert (command.folder / "kept.txt").read_text() == "mine\n"


ZONE = "@ 60 SOA ns root 1 60 60 60 60\n@ 60 NS ns\nns 60 A 10.0.0.1\nwww 60 A 10.0.1.2\n"
RIPD = "router rip\n timers basic 5 15 10\n network eth1\n redistribute connected\n"
KATHARA_LAB = {
    "lab.conf": "pc[0]=A\nspy_1[0]=A\nr1[0]=A\nr1[1]=B\nr2[0]=C\nr2[1]=B\nweb[0]=C\n"
    "spy_1[ipv6]=true\npc[env]=COLOUR=red\npc[exec]=echo exec >>/shared/order\n",
    "shared.startup": "[ $(hostname) != pc ] || echo shared >>/shared/order\n",
    "pc.startup": "false\r\nno-such-program\r\necho own >>/shared/order\r\n",
    "pc.shutdown": "echo down >>/shared/order\n",
    "r1.startup": "ip a add 10.0.0.1/24 dev eth0; ip a add 10.0.9.1/24 dev eth1\n"
    "systemctl start quagga bind9\nservice dnsmasq start\n",
    "r1/etc/quagga/daemons": "zebra=yes\nripd=yes\n",
    "r1/etc/quagga/ripd.conf": RIPD,
    "r1/etc/bind/named.conf": 'options { directory "/var/cache/bind"; dnssec-validation no; };\n'
    'zone "lab" { type primary; file "/etc/bind/db.lab"; };\n',
    "r1/etc/bind/db.lab": ZONE,
    "r1/etc/dnsmasq.conf": "port=0\nno-ping\ndhcp-range=10.0.0.50,10.0.0.50\n"
    "dhcp-option=option:dns-server,10.0.0.1\n",
    "r2.startup": "ip a add 10.0.1.1/24 dev eth0; ip a add 10.0.9.2/24 dev eth1\n"
    "/etc/init.d/frr start\n",
    "r2/etc/frr/daemons": "ripd=yes\n",
    "r2/etc/frr/frr.conf": RIPD + "oops\n",
    "web.startup": "ip a add 10.0.1.2/24 dev eth0; ip r add default via 10.0.1.1\n"
    "systemctl start apache2.service\n",
    "web/var/www/html/index.html": "the page\n",
}


@pytest.mark.parametrize("who", ["user", pytest.param("cli", marks=pytest.mark.slow)])
def test_a_kathara_lab_with_dhcp_dns_rip_and_a_web_server(request, who):
    command = request.getfixturevalue(who)
    for name, text in KATHARA_LAB.items():
        command.write(name, text)
    notes = command("up", ".", "--no-wait").stderr.splitlines()
    assert [re.split(r"[;\[]", note)[0] for note in notes] == [
        "note: in pc, the start-up line `false` failed",
        "note: in pc, the program no-such-program is not installed",
        "note: in r2, FRR leaves out a part of its configuration: line 5: % Unknown command",
    ]
    assert "+ false\n" in command("logs", "pc").stdout
    assert sh(command, "spy_1", "hostname; ip -6 -o a show eth0 | wc -l") == "spy_1\n1\n"
    assert sh(command, "pc", "dhclient eth0; echo $COLOUR; ip -6 a") == "red\n"
    eventually(lambda: "10.0.1.0/24" in sh(command, "r1", "vtysh -c 'show ip route rip'"))
    eventually(lambda: sh(command, "pc", "curl -sm 2 www.lab", status=None) == "the page\n")
    # A hub sends a copy of each frame to every node.
    count = "cat /sys/class/net/eth0/statistics/rx_packets"
    before = int(sh(command, "spy_1", count))
    sh(command, "pc", "ping -c 20 -i 0.01 10.0.0.1")
    assert int(sh(command, "spy_1", count)) >= before + 40
    assert sh(command, "web", "systemctl stop apache2 >&2; systemctl is-active apache2", 3) == (
        "inactive\n"
    )
    assert "In web, apache2 has stopped." in command("status").stdout
    command("down")
    assert (command.folder / "shared/order").read_text() == "shared\nown\nexec\ndown\n"


def next_hop(network, router, target):
    prefix = network.address(target).rpartition(".")[0] + ".0/24"
    return [(r["via"], r["source"]) for r in network.routes(router) if r["prefix"] == prefix]


@pytest.mark.parametrize(
    ("daemon", "routing"),
    [
        ("frr", "ospf"),
        pytest.param("frr", "rip", marks=pytest.mark.slow),
        pytest.param("bird", "ospf", marks=pytest.mark.slow),
        pytest.param("bird", "rip", marks=pytest.mark.slow),
    ],
)
def test_when_the_wait_ends_a_daemon_has_routed_round_a_cut(daemon, routing):
    with Lab.start("ring:3", daemon=daemon, routing=routing) as network:
        source = routing if daemon == "frr" else "bird"
        assert next_hop(network, "r1", "h2") == [("10.0.1.2", source)]
        assert network.ping("h1", "h2")
        network.link("r1", "r2", "cut")
        network.wait()
        assert next_hop(network, "r1", "h2") == [("10.0.3.1", source)]
        assert network.ping("h1", "h2")


@pytest.mark.slow
@pytest.mark.parametrize("daemon", ["frr", "bird"])
def test_a_daemon_stops_starts_and_mixes_with_the_labs_own_router(cli, daemon):
    cli.write(
        "net.yaml",
        f"hosts: [h1, h2]\nrouters:\n  n:\n  a: {{daemon: {daemon}}}\n  b: {{daemon: {daemon}}}\n"
        f"  c: {{daemon: {daemon}, routing: rip}}\n  d: {{routing: rip}}\n"
        "links: [[h1, n], [n, a], [a, b], [b, c], [c, d], [d, h2]]",
    )
    cli("up", "net.yaml")
    cli("pingall")
    for down, up in ((["stop"], "start"), (["stop", "--crash"], "start"), (["off"], "on")):
        cli("node", "b", *down)
        cli("ping", "h1", "h2", "-c", "1", "-W", "1", status=1)
        cli("node", "b", up)
        cli("wait")
        cli("pingall")


def test_a_daemon_that_cannot_start_or_has_died_is_reported(cli):
    net = "hosts: [h]\nrouters: {r: {daemon: bird, config: bird.conf}}\nlinks: [[h, r]]"
    cli.write("net.yaml", net)
    cli.write("bird.conf", "protocol nonsense {}\n")
    error = cli("up", "net.yaml", status=1).stderr
    assert "the router of r has no running bird" in error
    assert "bird.conf:1:10 syntax error" in error
    cli.write("bird.conf", "log syslog all; protocol device {}\n")
    cli("up", "net.yaml")
    assert "device1" in cli("shell", input="r birdc show protocols\n").stderr
    sh(cli, "r", "birdc down")
    eventually(lambda: "has no running bird" in cli("status").stdout)
    assert "Shutting down" in cli("logs", "r").stdout
    assert (
        "In r, bird has stopped. Its last message was: Shutdown completed" in cli("status").stdout
    )


def test_a_line_that_frr_leaves_out_and_a_servers_reason_to_fail_are_shown(cli):
    cli.write("frr.conf", "router ospf\n netwrok 10.0.0.0/16 area 0\n")
    cli.write("h/etc/dnsmasq.conf", "no-such-option\n")
    net = "routers: {r: {daemon: frr, config: frr.conf}}\nlinks: [[h, r]]\n"
    cli.write("net.yaml", net + "hosts: {h: {files: h, commands: systemctl start dnsmasq}}")
    assert "bad option at line 1" in cli("up", "net.yaml", status=1).stderr
    cli.write("net.yaml", net + "hosts: [h]")
    notes = cli("up", "net.yaml", "--no-wait").stderr
    assert re.search("in r, FRR leaves out .*line 2.*netwrok", notes)


def test_linuxs_table_has_only_what_was_asked_for_so_a_wrong_mask_shows(cli):
    cli.write(
        "net.yaml",
        "strict: false\nrouting: none\nhosts: [h1, h2]\nrouters: [r1]\nlinks:\n"
        "  - [{node: h1, address: 192.168.1.77/24}, {node: r1, address: 192.168.1.1/30}]\n"
        "  - [r1, h2]\n",
    )
    with Lab.start(cli.folder / "net.yaml", router="kernel") as network:
        assert [(route["prefix"], route["source"]) for route in network.routes("r1")] == [
            ("10.0.1.0/24", "connected"),
            ("192.168.1.0/30", "connected"),
        ]
        network.run(
            "h2", ["ip", "route", "add", "10.9.0.0/16", "dev", "eth0", "proto", "ospf"], check=True
        )
        for state in ("down", "up"):  # A daemon's route must not come back without the daemon.
            network.link("r1", "h2", state)
        assert [route["via"] for route in network.routes("h2")] == ["10.0.1.1", None]
        assert network.ping("h2", "10.0.1.1")
        assert [entry["address"] for entry in network.arp("h2")] == ["10.0.1.1"]
        assert not network.ping("h1", "h2", timeout=0.5)


def test_a_node_goes_off_with_all_its_links_and_they_come_back_as_they_were(cli):
    def states():
        return [link["state"] for link in cli.json("status")["links"][:3]]

    cli("up", "ring:3")
    network = Lab(cli.name)
    network.link("r3", "r1", "cut")
    cli("node", "r1", "off")
    network.power("r2", on=False)
    with pytest.raises(LabError, match="r1 is off"):
        network.link("r3", "r1", "up")
    cli("node", "r1", "on")
    assert states() == ["down", "down", "cut"]
    network.power("r2", on=True)
    assert states() == ["up", "up", "cut"]
    network.wait()
    assert network.traceroute("h1", "h3") == ["r1", "r2", "r3", "h3"]


def test_a_trace_names_a_route_that_linux_lacks():
    with Lab.start("chain:2", router="kernel", routing="none") as network:
        explanation = network.trace("h1", "h2")["explanation"]
        assert "r1 dropped the echo request for 10.0.3.2: Linux has no route" in explanation
        network.run("r1", ["ip", "route", "add", "default", "via", "10.0.1.2"], check=True)
        explanation = network.trace("h1", "10.0.3.1")["explanation"]
        assert explanation.endswith("10.0.3.1: it has no route back to 10.0.2.2.")
