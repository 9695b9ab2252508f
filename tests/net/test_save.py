"""These tests change a lab by hand, save it, and start the saved lab."""

import re

import pytest

from lab import Lab
from tests.net.helpers import eventually

STATE = (
    "ip -br address | sed 's/@[^ ]*//' | sort; ip rule; "
    "ip route show table all | grep -v 'proto 77' | sort; ip neighbour show nud permanent; "
    "iptables-save | sed '/^[#:]/d'; cat /etc/resolv.conf /sys/class/net/eth0/mtu; "
    "nft list table inet own 2>/dev/null || true; "
    "sysctl net.ipv4.ip_forward net.ipv4.icmp_echo_ignore_broadcasts"
)
TYPED = {
    "h1": """
        ip address del 10.0.1.2/24 dev eth0; ip address add 10.0.1.77/24 dev eth0
        ip route add default via 10.0.1.1
        echo 'nameserver $(x) END' >/etc/resolv.conf; echo END >>/etc/resolv.conf
        sysctl -w net.ipv4.icmp_echo_ignore_broadcasts=0 net.ipv4.ip_forward=1
        ip neighbour add 10.0.1.9 lladdr 02:00:00:00:00:09 dev eth0""",
    "r1": "ip route add 10.0.3.0/24 via 10.0.2.2; ip route add blackhole 10.7.0.0/16",
    "r2": """
        ip route add 10.0.1.0/24 via 10.0.2.1; ip route del 10.8.0.0/16
        ip route add 10.6.0.0/16 nexthop via 10.0.2.1 nexthop via 10.0.3.2 weight 3
        ip route add default via 10.0.3.2 table 7; ip rule add from 10.5.0.0/16 lookup 7
        iptables -A FORWARD -p tcp -m comment --comment "it's \\$HOME" -j DROP
        iptables -P INPUT DROP; iptables -t nat -A POSTROUTING -o eth1 -j MASQUERADE""",
    "h2": """
        sysctl -w net.ipv6.conf.all.accept_dad=0 net.ipv6.conf.eth0.accept_dad=0
        sysctl -w net.ipv6.conf.all.disable_ipv6=0; ip address add 2001:db8::2/64 dev eth0
        ip route add default via 2001:db8::1; ip link set eth0 mtu 1400
        nft add table inet own; nft add chain inet own c; nft add rule inet own c tcp dport 23 drop
        ip link add br7 type bridge priority 4096; ip link add name v0 type veth""",
}


def sh(cli, node, script):
    return cli("exec", node, "--", "sh", "-ec", script).stdout


def test_what_was_typed_in_plain_nodes_comes_back(cli):
    def states():
        own = (sh(cli, node, STATE).splitlines() for node in TYPED)
        random = ("v0", "veth0", "br7")  # The last of these gets a random MAC.
        return [[line for line in lines if not line.startswith(random)] for lines in own]

    cli.write("hello.sh", "echo hello >>ran")
    cli.write(
        "net.yaml",
        "routing: none\nhosts: {h1: {commands: sh hello.sh}, h2: }\n"
        "routers: {r1: , r2: {program: kernel, routes: [10.8.0.0/16 via r1]}}\n"
        "links: [[h1, r1], [r1, r2], [r2, h2]]",
    )
    cli("up", "net.yaml")
    for node, script in TYPED.items():
        sh(cli, node, script)
    cli("link", "r1", "r2", "set", "--delay", "1ms")
    cli("link", "r2", "h2", "down")
    assert "between r2 and h2 is down" in cli("save", "work", status=2).stderr
    cli("link", "r2", "h2", "up")
    before = states()
    assert "the interface v0 is not saved" in cli("save", "work").stderr
    saved = {path: path.read_text() for path in (cli.folder / "work").iterdir()}
    cli("save", "work")
    assert saved == {path: path.read_text() for path in (cli.folder / "work").iterdir()}
    assert saved[cli.folder / "work/r1.startup"].splitlines()[1:-1] == [
        "ip route add blackhole 10.7.0.0/16",
        "ip route add 10.0.3.0/24 via 10.0.2.2 dev eth1",
    ]
    cli("down")

    with open(cli.folder / "work/lab.yaml", "a") as file:
        file.write("# my comment\n")
    assert cli("up", "work").stderr == ""
    assert states() == before
    assert sh(cli, "h2", "cat /sys/class/net/br7/bridge/priority") == "4096\n"
    assert cli.json("status")["links"][1]["delay"] == 0.001
    assert (cli.folder / "ran").read_text() == "hello\nhello\n"
    assert Lab(cli.name).ping("h1", "h2")

    sh(cli, "r1", "ip route del blackhole 10.7.0.0/16")
    sh(cli, "r2", "nft flush ruleset; tc qdisc add dev eth0 root tbf rate 1mbit burst 9k limit 9k")
    assert cli("save", "work").stderr == "note: in r2, what `tc` has set on eth0 is not saved\n"
    assert (cli.folder / "work/lab.yaml").read_text().endswith("# my comment\n")
    cli.write("other/lab.yaml", "mine")
    assert "already has lab.yaml" in cli("save", "other", status=2).stderr
    cli("down")
    with open(cli.folder / "work/h2.startup", "a") as file:
        file.write("ip route add nonsense\r\n")
    assert "in h2, the start-up line `ip route add nonsense` failed" in cli("up", "work").stderr
    assert "nonsense" in cli("logs", "h2").stdout
    assert "10.7.0.0" not in cli("routes", "r1").stdout
    assert not re.search("DROP|MASQUERADE", sh(cli, "r2", "iptables-save"))


def test_a_lab_is_saved_beside_its_own_lab_yaml(cli):
    cli.write("hw/lab.yaml", "hosts: [a, b]\nlinks: [[a, b]]\n")
    cli("up", "hw")
    sh(cli, "a", "ip route add 10.5.0.0/16 via 10.0.1.2")
    assert "the old file is now lab.yaml.1" in cli("save", "hw").stderr
    cli("down")
    cli("up", "hw")
    assert "10.5.0.0/16" in cli("routes", "a").stdout


KATHARA_LAB = {
    "lab.conf": "pc[0]=A\nr_1[0]=A\nr_1[1]=B\nr2[0]=B\n",
    "pc.startup": "echo old >/etc/motd\r\n",
    "r_1.startup": "ip address add 10.0.0.1/24 dev eth0\n",
    "r_1/etc/frr/daemons": "ripd=yes\n",
    "r_1/etc/unwanted": "",
    "r2.startup": "ip address add 10.0.9.2/24 dev eth0; systemctl start quagga\n",
    "r2/etc/quagga/daemons": "zebra=yes\nripd=yes\n",
    "r2/etc/quagga/ripd.conf": "router rip\n network eth0\n",
}
TYPED_IN_MACHINES = {
    "r_1": """
        systemctl start frr; rm /etc/unwanted
        vtysh -c configure -c 'interface eth1' -c 'ip address 10.0.9.1/24' -c 'router rip' \\
            -c 'network eth1' -c 'redistribute connected'
        printf 'port=0\\nno-ping\\ndhcp-range=10.0.0.50,10.0.0.50\\n' >/etc/dnsmasq.conf
        systemctl start dnsmasq""",
    "r2": "vtysh -c configure -c 'ip route 10.4.0.0/16 blackhole'",
    "pc": "dhclient eth0; echo new >/etc/motd; (tail -f /etc/motd >/dev/null 2>&1 &)",
}


@pytest.mark.parametrize("folder", ["copy", pytest.param("mine", marks=pytest.mark.slow)])
def test_a_kathara_lab_keeps_its_daemons_files_and_services(cli, folder):
    for name, text in KATHARA_LAB.items():
        cli.write(f"mine/{name}", text)
    cli("up", "mine", "--no-wait")
    for node, script in TYPED_IN_MACHINES.items():
        sh(cli, node, script)
    notes = cli("save", folder).stderr
    assert notes == "note: in pc, the program tail runs, but the saved lab does not start it\n"
    assert (cli.folder / folder / "lab.conf").read_text() == KATHARA_LAB["lab.conf"]
    cli("down")
    assert cli("up", folder, "--no-wait").stderr == ""
    assert sh(cli, "pc", "cat /etc/motd") == "new\n"
    assert sh(cli, "r_1", "test -e /etc/unwanted || echo gone") == "gone\n"
    eventually(lambda: "10.4.0.0/16" in cli("routes", "r2").stdout)
    eventually(lambda: Lab(cli.name).ping("r2", "10.0.0.50"))

    sh(cli, "pc", "dhclient -r eth0; ip address add 10.0.0.55/24 dev eth0")
    sh(cli, "r_1", "vtysh -c configure -c 'interface eth1' -c 'no ip address 10.0.9.1/24'")
    assert cli("save", folder).stderr == ""
    cli("down")
    assert cli("up", folder, "--no-wait").stderr == ""
    assert sh(cli, "pc", "ip -br -4 address show eth0").split()[2:] == ["10.0.0.55/24"]
    assert "10.0.9.1" not in sh(cli, "r_1", "ip address")


@pytest.mark.slow
@pytest.mark.parametrize("daemon", ["frr", "bird"])
def test_a_lab_with_the_labs_own_daemon_configurations_comes_back(cli, daemon):
    cli("up", "ring:3", "--daemon", daemon)
    cli("save", "work")
    assert cli("save", "work").stderr == ""
    cli("down")
    assert "settled" in cli("up", "work").stdout
    cli("pingall")


def test_a_file_that_was_edited_in_the_folder_meanwhile_is_kept(cli):
    cli.write("lab.yaml", "node_files: true\nhosts: [a, b]\nlinks: [[a, b]]")
    cli.write("a/etc/motd", "first\n")
    cli("up", ".")
    for text in ("second", "third"):
        cli("exec", "a", "--", "sh", "-c", f"echo {text} >/etc/motd")
        assert "has changed both" not in cli("save", ".").stderr
    cli.write("a/etc/motd", "by hand\n")
    assert "is now .before-save/a/etc/motd.1" in cli("save", ".").stderr
    assert (cli.folder / ".before-save/a/etc/motd.1").read_text() == "by hand\n"
    assert (cli.folder / "a/etc/motd").read_text() == "third\n"
