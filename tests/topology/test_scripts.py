"""These tests import Mininet scripts of the kinds that people really write.

Starting the sandbox takes time, so one script often holds several cases. The steps that need no
sandbox are tested in test_scripts_in_memory.py.
"""

import re
import subprocess
import sys
import textwrap

import pytest

from lab.common.errors import LabError
from lab.mininet_import import sandbox
from lab.topology import sources
from lab.topology.formats import yaml_writer
from lab.topology.model import NodeKind
from lab.topology.summary import describe
from tests.net.helpers import as_user, machine_state

IMPORTS = """\
import os, sys, time
from mininet.cli import CLI
from mininet.link import Link, TCLink
from mininet.net import Mininet
from mininet.node import *
from mininet.topo import Topo
"""
# This script builds a - r1 - r2 - b. Every interface has an address, but no router has a route.
LINE = """
net = Mininet(link=TCLink)
a = net.addHost("a", ip="10.1.0.9/24", defaultRoute="via 10.1.0.1")
b = net.addHost("b", ip="10.3.0.9/24", defaultRoute="via 10.3.0.1")
r1, r2 = net.addHost("r1", ip=None), net.addHost("r2", ip=None)
for x, y in ((a, r1), (r1, r2), (r2, b)):
    net.addLink(x, y)
net.start()
r1.cmd("ifconfig r1-eth0 10.1.0.1/24; ip addr add 10.2.0.1/30 dev r1-eth1")
r2.setIP("10.2.0.2/30", intf="r2-eth0")
r2.cmd("ifconfig r2-eth1 10.3.0.1 netmask 255.255.255.0")
for r in (r1, r2):
    r.cmd("echo 1 > /proc/sys/net/ipv4/ip_forward")
"""
ROUTES = """
r1.cmd("route add -net 10.3.0.0/24 gw 10.2.0.2")
r2.cmd("ip route add default via 10.2.0.1")
"""
ADDRESSES = {
    "a": ["10.1.0.9/24"],
    "b": ["10.3.0.9/24"],
    "r1": ["10.1.0.1/24", "10.2.0.1/30"],
    "r2": ["10.2.0.2/30", "10.3.0.1/24"],
}
TOPO = """
class Line(Topo):
    def build(self, n=1):
        names = [self.addHost(name) for name in ["a", *(f"r{i}" for i in range(n)), "b"]]
        for pair in zip(names, names[1:]):
            self.addLink(*pair)
"""


def text_of(*parts):
    return IMPORTS + "".join(map(textwrap.dedent, parts))


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The sandbox copies the working folder.

    def load(*parts, arguments=()):
        (tmp_path / "net.py").write_text(text_of(*parts))
        return sources.load(tmp_path / "net.py", arguments=arguments)

    return load


def addresses(topology):
    nodes = (node for node in topology.nodes.values() if node.kind is not NodeKind.SWITCH)
    return {node.name: [str(address) for address in node.addresses] for node in nodes}


def prefixes(topology):
    nodes = (node for node in topology.nodes.values() if node.kind is not NodeKind.SWITCH)
    return {node.name: sorted(str(route.prefix) for route in node.routes) for node in nodes}


def routers(topology):
    return sorted(router.name for router in topology.routers)


def assert_notes_contain(topology, *parts):
    notes = "\n".join(topology.notes)
    assert [part for part in parts if part not in notes] == [], notes


def test_a_script_comes_up_with_its_authors_addresses_and_paths(cli):
    detour = """
        r3 = net.addHost("r3")
        net.addLink(r1, r3, params1={"ip": "10.4.0.1/30"}, params2={"ip": "10.4.0.2/30"})
        net.addLink(r3, r2, params1={"ip": "10.5.0.1/30"}, params2={"ip": "10.5.0.2/30"})
        r3.cmd("sysctl -w net.ipv4.ip_forward=1")
        r1.cmd("ip route add 10.3.0.0/24 via", sys.argv[1])
        r3.cmd("ip route add 10.3.0.0/24 via 10.5.0.2; ip route add 10.1.0.0/24 via 10.4.0.1")
        r2.cmd("ip route add default via 10.2.0.1")
        CLI(net)
        r1.cmd("ip route flush all")
    """
    cli.write("net.py", text_of(LINE, detour))
    notes = cli("up", "net.py", "--", "10.4.0.2").stderr
    assert "as it is at line 28, and left out what the script goes on to do at line 29" in notes
    assert cli.json("trace", "a", "10.3.0.9")["explanation"] == "b answered: a > r1 > r3 > r2 > b."
    assert "give them after `--`" in cli("validate", "net.py").stderr


def test_the_yaml_of_a_script_is_the_same_network(load, tmp_path):
    extras = """
        r1.cmd("ip addr add 1.1.1.1/32 dev lo; ip route add blackhole 9.0.0.0/8")
        a.cmd("ip addr add 10.9.0.1/16 dev a-eth0; ip route add 8.0.0.0/8 via 10.1.0.1 metric 5")
        a.intf().config(bw=2, delay="3ms")
        a.setMAC("00:00:00:00:00:aa")
    """
    first = load(LINE, ROUTES, extras)
    assert [r.routing.value == "nrp" for r in first.routers] == [False, False]
    (tmp_path / "net.yaml").write_text(yaml_writer.write(first))
    second = sources.load(tmp_path / "net.yaml")
    assert {**describe(first), "notes": []} == describe(second)
    assert [n.routes for n in first.nodes.values()] == [n.routes for n in second.nodes.values()]
    assert first.node("a").interfaces[0].mac == "00:00:00:00:00:aa"
    assert [str(each) for each in first.links[0].impairments] == ["delay 3ms, rate 2mbit", ""]


def test_what_a_routing_daemon_has_learned_does_not_become_static(load, tmp_path):
    (tmp_path / "bird.conf").write_text(
        "protocol device {}\nprotocol kernel { ipv4 { export all; }; }\n"
        "protocol static { ipv4; route 7.1.0.0/16 via 10.2.0.1; }\n"
    )
    (tmp_path / "start.sh").write_text("bird -c bird.conf -s bird.ctl\n")
    (tmp_path / "mine.sh").write_text("cat go; ip route add 7.2.0.0/16 via 10.1.0.1; cat done\n")
    (tmp_path / "more.sh").write_text("ip route add 7.3.0.0/16 via 10.3.0.1\n")
    (tmp_path / "z.conf").write_text("interface lo\n ip address 1.1.1.1/32\n")
    daemons = """
        r1.cmd("/usr/lib/frr/ospfd -d -f r1.conf; /usr/lib/frr/zebra -d -f z.conf")
        r1.cmd("ip route add 7.4.0.0/16 via 10.2.0.2 proto 77")
        r2.cmd("sh start.sh")
        while "7.1.0.0" not in r2.cmd("ip route"):
            time.sleep(0.01)
        os.mkfifo("go"); os.mkfifo("done")
        a.cmd("sh mine.sh &")
        open("go", "w").close()
        done = open("done", "w")
        b.cmd("sleep 99 &")
        b.cmd("sh more.sh")
        CLI(net)
    """
    topology = load(LINE, ROUTES, daemons)
    assert prefixes(topology) == {
        "a": [],
        "b": ["7.3.0.0/16"],
        "r1": ["10.3.0.0/24", "7.4.0.0/16"],
        "r2": ["0.0.0.0/0"],
    }
    assert "1.1.1.1/32" in addresses(topology)["r1"]
    assert [r.routing.value == "nrp" for r in topology.routers] == [True, True]
    assert_notes_contain(
        topology, "ospfd (r1)", "NRP takes the place", "learned in these nodes: a, r2"
    )
    assert_notes_contain(topology, "may have learned them: 7.3.0.0/16 in b")


def test_every_stub_takes_the_calls_that_mininet_takes(load):
    topology = load(
        """
        from mininet.clean import cleanup
        from mininet.link import OVSLink
        from mininet.nodelib import LinuxBridge
        from mininet.term import makeTerm, runX11
        class Row(Topo):
            def build(self):
                kinds = (OVSBridge, OVSSwitch, UserSwitch, IVSSwitch, LinuxBridge)
                row = [self.addSwitch(f"s{n}", cls=k, stp=True) for n, k in enumerate(kinds, 1)]
                for pair in zip(row, row[1:]):
                    self.addLink(*pair, cls=OVSLink)
                self.addLink(self.addHost("h1", cls=CPULimitedHost, sched="rt"), "s1", cls=TCLink)
                self.addLink(self.addHost("h2"), "s5", delay="7ms")
        cleanup()
        net = Mininet(Row(), controller=[Controller, OVSController, NOX, Ryu, RemoteController])
        net.start()
        h1, h2, s1, s2, s3 = net.get("h1", "h2", "s1", "s2", "s3")
        assert all(switch.connected() for switch in net.switches) and net.waitConnected(timeout=1)
        s2.start(controllers=[]); s2.attach(intf="s2-eth1"); s2.detach(intf="s2-eth1")
        s3.stop(deleteIntfs=False)
        net.delSwitch(net.addSwitch("s9"))
        s1.vsctl("add-port s1 inner -- set interface inner type=internal")
        s1.cmd("ifconfig inner up")
        h1.setCPUFrac(f=0.5, sched=h1.sched); h1.cgroupSet("shares", h1.period_us)
        h1.intf().tc("%s qdisc add dev %s root netem delay 9ms")
        [(source, target, (sent, received, *times)), _] = net.pingAllFull()
        rate, server, client = net.iperf(hosts=[h1, h2], l4Type="UDP")
        assert net.pingPair() == 0 and len(net.runCpuLimitTest(cpu=0.1)) == 2
        makeTerm(h1, "title", "xterm", None, "./server")[0].wait(); runX11(h2, cmd="./client")
        net.configLinkStatus(src="s1", dst="s2", status="down")
        h1.setIP("192.168.7.1/24")
        print("h2 ifconfig h2-eth0 192.168.7.2/24", file=open("lines", "w"), flush=True)
        CLI(mininet=net, script="lines")
        net.stop()
        os.system("mn -c")
        """
    )
    assert addresses(topology) == {"h1": ["192.168.7.1/24"], "h2": ["192.168.7.2/24"]}
    assert {str(each) for link in topology.links for each in link.impairments} == {
        *("", "delay 7ms", "delay 9ms")
    }
    assert_notes_contain(
        topology,
        *("CPU limits: h1", "switches are stopped: s3\n", "wait for OpenFlow rules: s2"),
        *("`./server` in h1, `./client` in h2", "link s1 - s2 down", "settings of Open vSwitch"),
        "not a TCLink, and the lab applies them anyway: h2-eth0",
    )
    assert [n for n in topology.notes if re.search("failed|rest of|goes on|answer", n)] == []


def test_a_script_shares_the_machine_with_a_host_that_has_no_namespace(load):
    topology = load(
        """
        import pathlib, shutil, subprocess
        net = Mininet(switch=OVSBridge)
        me = net.addHost("me", ip="10.4.0.2/24", inNamespace=False)
        other, s1 = net.addHost("other", ip="10.4.0.3/24"), net.addSwitch("s1")
        net.addLink(me, s1); net.addLink(other, s1)
        net.start()
        shutil.copy(__file__, "/etc/hosts"); shutil.copy2(__file__, "/etc/hosts")
        os.makedirs("/etc/mine/r1"); pathlib.Path("/etc/mine/r1/conf").write_text("")
        open("/tmp/x", "w").close(); shutil.move("/tmp/x", "/etc/x"); os.remove("/etc/hosts")
        other.cmd("echo nameserver 10.4.0.2 >> /etc/resolv.conf")
        subprocess.run("ip route add 8.0.0.0/8 via 10.4.0.3 dev me-eth0".split(), check=True)
        os.system("ip route add blackhole 9.0.0.0/8")
        """
    )
    assert prefixes(topology) == {"me": ["8.0.0.0/8", "9.0.0.0/8"], "other": []}
    assert topology.notes == [
        "left out changes to the machine's files: /etc/hosts, /etc/mine, /etc/mine/r1, "
        "/etc/mine/r1/conf, /etc/x, /etc/resolv.conf"
    ]


def test_a_script_that_asks_takes_its_answers_from_standard_input(load, monkeypatch, tmp_path):
    menu = """
        while not (size := input("How many routers? ")):
            pass
        topos = {"line": lambda: Line(int(size))}
    """
    with pytest.raises(LabError, match=r"net.py:14: it waits for an answer to 'How many routers"):
        load(TOPO, menu)
    (tmp_path / "answers").write_text("2\n")
    with open(tmp_path / "answers") as answers:
        monkeypatch.setattr("sys.stdin", answers)
        assert routers(load(TOPO, menu)) == ["r0", "r1"]


def test_an_export_of_miniedit(load):
    topology = load(
        """
        def myNetwork():
            net = Mininet(topo=None, build=False, ipBase="10.0.0.0/8")
            c0 = net.addController(name="c0", controller=Controller, protocol="tcp", port=6633)
            r3 = net.addHost("r3", cls=Node, ip="0.0.0.0")
            r3.cmd("sysctl -w net.ipv4.ip_forward=1")
            s1 = net.addSwitch("s1", cls=OVSKernelSwitch)
            s2 = net.addSwitch("s2", cls=OVSKernelSwitch, failMode="standalone")
            h1 = net.addHost("h1", cls=Host, ip="10.0.1.5/24", defaultRoute="via 10.0.1.254")
            h2 = net.addHost("h2", cls=CPULimitedHost, ip="10.0.2.5/24", defaultRoute=None)
            h2.setCPUFrac(f=0.5, sched="host")
            for pair in ((h1, s1), (s1, r3), (r3, s2)):
                net.addLink(*pair)
            net.addLink(s2, h2, cls=TCLink, **{"bw": 5, "delay": "10", "loss": 1})
            net.build()
            for controller in net.controllers:
                controller.start()
            net.get("s1").start([c0])
            net.get("s2").start([])
            CLI(net)
            net.stop()

        if __name__ == "__main__":
            myNetwork()
        """
    )
    assert addresses(topology)["r3"] == ["10.0.1.254/24", "10.0.2.1/24"]
    assert str(topology.links[-1].impairment) == "delay 0.01ms, loss 1%, rate 5mbit"
    assert_notes_contain(
        topology, "the lab chose the addresses", "r3-eth0, r3-eth1", "got a gateway: h2"
    )


def test_python_2_with_tabs_old_division_a_sibling_and_a_missing_library(load, tmp_path):
    (tmp_path / "plan.py").write_text("print 'plan'\nSIZES = {'a': 49 / 2}\n")
    topology = load(
        "import plan, ConfigParser\nimport no_such_plots.pyplot as plt\n"
        "from string import split\nnet = Mininet()\n"
        "for i in xrange(2):\n"
        "\th = net.addHost('h%d' % i, ip='10.7.0.%d/%s' % (i + 1, plan.SIZES.values()[0]))\n"
        "        print h\n"
        "try: net.addLink(*split('h0 h1'))\nexcept Exception, e: raise\n"
        "net.start(); plt.figure(); raw_input('Press Enter'); net.stop()\n"
    )
    assert addresses(topology) == {"h0": ["10.7.0.1/24"], "h1": ["10.7.0.2/24"]}
    assert_notes_contain(topology, "no_such_plots", "gave an empty answer to 'Press Enter'")


PYTHON2_SUPPORT = ["fissix", "lab.mininet_import.inside.python2"]
# This end of a script fails if Python 2 support is loaded. It also makes any later import fail.
FORBID_PYTHON2_SUPPORT = f"""
loaded = [name for name in {PYTHON2_SUPPORT} if name in sys.modules]
assert not loaded, loaded
sys.modules.update(dict.fromkeys({PYTHON2_SUPPORT}))
"""


@pytest.mark.parametrize("has_sandbox", [True, False])
def test_only_a_python_2_script_imports_python_2_support(load, monkeypatch, has_sandbox):
    if not has_sandbox:
        monkeypatch.setattr(sandbox, "unavailable_reason", lambda: "running a script needs Linux")
    topology = load(LINE + ROUTES if has_sandbox else TOPO, FORBID_PYTHON2_SUPPORT)
    assert topology.routers
    assert [note for note in topology.notes if "left out" in note] == []
    with pytest.raises(LabError, match=re.escape(f"AssertionError: {PYTHON2_SUPPORT}")):
        load("print 'old'\n", FORBID_PYTHON2_SUPPORT)


def test_the_labs_own_process_imports_no_python_2_support(tmp_path):
    (tmp_path / "net.py").write_text(text_of(TOPO))
    program = "import sys\nfrom lab.topology import sources\nsources.load('net.py')\n"
    command = [sys.executable, "-c", program + FORBID_PYTHON2_SUPPORT]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert result.returncode == 0, result.stderr


def test_a_switch_that_a_controller_would_make_a_router(cli):
    script = """
        class Office(Topo):
            def build(self):
                s1, s2 = self.addSwitch("s1"), self.addSwitch("s2")
                for n, subnet, switch in ((1, 1, s1), (2, 1, s1), (3, 2, s1), (4, 3, s2)):
                    ip, via = f"10.0.{subnet}.{n}0/24", f"via 10.0.{subnet}.1"
                    self.addLink(self.addHost(f"h{n}", ip=ip, defaultRoute=via), switch)
                self.addLink(s1, s2)
        topos = {"office": Office}
    """
    cli.write("net.py", text_of(script))
    notes = cli("up", "net.py").stderr
    assert "routers in the lab, because they join several subnets: s1" in notes
    cli("pingall")
    assert cli.json("trace", "h1", "10.0.3.1")["explanation"] == "s1 answered: h1 > s1."


def test_a_switch_with_addresses_on_its_ports_is_a_router(load):
    topology = load(
        """
        net = Mininet(controller=RemoteController)
        net.addController("c0")
        r = net.addSwitch("s1")
        for n in (1, 2):
            net.addLink(net.addHost(f"h{n}", ip=f"10.{n}.0.2/24"), r)
        net.start()
        r.cmd("ifconfig s1-eth1 10.1.0.7/24")
        os.system("sudo ifconfig s1-eth2 10.2.0.7/24; ovs-ofctl add-flow s1 actions=normal")
        """
    )
    assert addresses(topology)["s1"] == ["10.1.0.7/24", "10.2.0.7/24"]
    assert_notes_contain(
        topology, "OpenFlow rules, set by the script itself", "OpenFlow controller c0"
    )


def test_nodes_and_bridges_made_by_hand(load):
    topology = load(
        """
        a, b, c, hub, gw = (Node(name) for name in ("a", "b", "c", "hub", "gw"))
        for pair in ((a, hub), (hub, gw), (b, gw), (c, gw)):
            Link(*pair)
        hub.cmd("brctl addbr br0; brctl addif br0 hub-eth0 hub-eth1; ifconfig br0 up")
        gw.cmd("ip link add lan up type bridge; ip addr add 10.2.0.1/24 dev lan")
        gw.cmd("ip link set gw-eth1 master lan; ip link set gw-eth2 master lan")
        gw.cmd("ifconfig gw-eth0 10.1.0.1/24; sysctl net.ipv4.ip_forward=1")
        for node, ip in ((a, "10.1.0.2/24"), (b, "10.2.0.2/24"), (c, "10.2.0.3/24")):
            node.setIP(ip)
        a.terminate()
        """
    )
    assert [n.name for n in topology.of_kind(NodeKind.SWITCH)] == ["hub", "gw-s1"]
    assert addresses(topology)["gw"] == ["10.1.0.1/24", "10.2.0.1/24"]
    assert len(topology.segments()) == 2


def test_hosts_that_share_the_routers_class_stay_hosts(load):
    main = """
        class LinuxRouter(Node):
            def config(self, **options):
                super().config(**options)
                self.cmd("sysctl net.ipv4.ip_forward=1")
        Mininet(Line(), host=LinuxRouter).start()
    """
    assert routers(load(TOPO.replace('"a"', '"h1"').replace('"b"', '"h2"'), main)) == ["r0"]


def test_whatever_is_not_carried_over_is_named(load):
    more = """
        r1.cmd("iptables -t nat -A POSTROUTING -j MASQUERADE")
        r2.cmd("sudo iptables -A FORWARD -p icmp -j DROP; iptables -L")
        r2.cmd("sysctl -w net.ipv4.conf.all.proxy_arp=1; ip route add 7.0.0.0/8 via 6.6.6.6")
        b.cmd("python3 -m http.server 80 > /tmp/log 2>&1 &")
        b.popen(["sleep", "99"]); b.popen("socat TCP-LISTEN:9 -")
        a.setARP("10.1.0.1", "00:00:00:00:00:01")
        a.cmd("ip link add name extra up type veth; ip addr add 5.5.5.5/8 dev extra")
        a.cmd("/sbin/tc qdisc add dev a-eth0 root netem delay 20ms 2ms loss 3% corrupt 1%")
        b.cmd("tc qdisc add dev b-eth0 root tbf rate 125kbps burst 5k latency 9ms")
        r1.cmd("ip link set r1-eth1 mtu 1000")
        r2.cmd("ip route add 4.0.0.0/8 nexthop via 10.2.0.1 nexthop via 10.3.0.9")
        net.addLink(a, r2, params1={"ip": "10.8.0.9/24"}, params2={"ip": "10.8.0.1/24"})
        a.cmd("ip rule add from 10.8.0.9 table 2; ip route add default via 10.8.0.1 table 2")
        net.addHost("alone")
        net.configLinkStatus("r1", "r2", "down")
    """
    topology = load(LINE, more)
    assert_notes_contain(
        topology,
        *("NAT, set by r1", "firewall rules, set by r2", "net.ipv4.conf.all.proxy_arp"),
        *("via 6.6.6.6` failed", "http.server (b)", "socat (b)"),
        *("static ARP entries: a", "a:extra 5.5.5.5/8", "'corrupt 1%'", "both have 1000"),
        *("every next hop but the first", "no link: alone", "link r1 - r2 down"),
    )
    assert_notes_contain(topology, "`ip rule`): a", "other tables: 0.0.0.0/0 in a")
    assert routers(topology) == ["r1", "r2"], "a host with two links stays a host"
    assert str(topology.links[0].impairments[0]) == "delay 20ms, jitter 2ms, loss 3%"
    assert str(topology.links[2].impairments[1]) == "rate 1mbit"


def test_mininets_own_addresses_stay_where_they_work(load):
    topology = load(
        """
        net = Mininet(ipBase="172.16.0.0/16")
        switches = [net.addSwitch(f"s{n}") for n in (1, 2, 3)]
        for n, switch in enumerate(switches):
            net.addLink(net.addHost(f"h{n}"), switch)
            net.addLink(switch, switches[n - 1])
        net.start()
        print(net["h0"].cmd("ping -i 0.1 172.16.0.2"))
        """
    )
    assert addresses(topology) == {f"h{n}": [f"172.16.0.{n + 1}/16"] for n in range(3)}
    assert len(topology.links) == 6
    assert all(switch.is_own_switch and switch.has_tree for switch in topology.switches)


def test_a_script_harms_nothing(load, tmp_path):
    before, outside = machine_state(), tmp_path.parent / f"{tmp_path.name}-outside"
    (tmp_path / "data.txt").write_text("10.0.0.5")
    with subprocess.Popen(["sleep", "60"]) as bystander:
        vandal = f"""
            os.system("sudo mn -c; kill -9 {bystander.pid}; ip link add type veth")
            os.system("echo x > {outside}")
            os.killpg(os.getpgrp(), 9); os.system("kill 0")
            assert not os.path.exists("/proc/{bystander.pid}/cmdline")
            assert os.system("ip route get 192.0.2.1") and os.statvfs("/etc").f_flag & os.ST_RDONLY
            assert not os.access("/proc/sys/kernel/pty/max", os.W_OK)
            data = os.path.join(os.path.dirname(__file__), "data.txt")
            a.cmd("ip addr add", open(data).read(), "dev lo")
            open(data, "w").write("gone")
        """
        topology = load(LINE, ROUTES, vandal)
        assert bystander.poll() is None
        bystander.kill()
    assert addresses(topology) == {**ADDRESSES, "a": ["10.1.0.9/24", "10.0.0.5/32"]}
    assert (tmp_path / "data.txt").read_text() == "10.0.0.5"
    assert not outside.exists()
    assert machine_state() == before


def test_an_endless_script_is_read_where_it_is(load):
    # The script lowers the watchdog's limit once it is in its loop, so that the test need not wait.
    endless = """\
        time.sleep(3600); from lab.mininet_import.inside import watchdog
        while True: a.cmd('true'); watchdog.IDLE_TIMEOUT = 0.1
    """
    topology = load(LINE, endless)
    assert [r.routing.value == "nrp" for r in topology.routers] == [True, True]
    assert addresses(topology) == ADDRESSES
    assert_notes_contain(topology, "stopped at line 21: it was still running")


def test_a_script_that_fails_says_where(load):
    late = load(LINE, "try:\n    open('results/log')\nfinally:\n    net.stop()\n")
    assert addresses(late) == ADDRESSES
    assert_notes_contain(late, "stopped at line 21: FileNotFoundError")
    assert "the lab may be the cause" not in late.notes[0]
    with pytest.raises(LabError, match=r"net.py:12: KeyError: 'r9'"):
        load(LINE.replace("for x, y in", "net['r9']\nfor x, y in"))
    with pytest.raises(LabError, match=r"net.py:8: SyntaxError"):
        load("print 'old'\ndef broken(:\n")


def test_a_topo_is_read_although_the_rest_cannot_run(load):
    main = """
        if __name__ == '__main__':
            os.system('systemctl start frr'); sys.exit('install FRR first')
    """
    topology = load(TOPO, main)
    assert routers(topology) == ["r0"]
    assert_notes_contain(topology, "it exited: install FRR first")
    assert_notes_contain(topology, "the lab may be the cause, because it ran a stub for `systemctl")


def test_one_of_several_topologies_is_chosen_as_for_mn(load):
    script = TOPO + "topos = {'line': Line, 'other': Topo}\n"
    assert routers(load(script, arguments=["--topo", "line,n=2"])) == ["r0", "r1"]


def test_running_a_topo_changes_nothing_that_it_says(load, monkeypatch, tmp_path):
    main = "net = Mininet(Line(2), controller=None)\nnet.start()\nCLI(net)\n"
    built = describe(load(TOPO, main))
    monkeypatch.setattr(sandbox, "unavailable_reason", lambda: "running a script needs Linux")
    read = describe(load(TOPO, main))
    assert "read only the Topo" in read["notes"][0]
    assert {**built, "notes": []} == {**read, "notes": []}
    assert load(TOPO).notes == []
    with pytest.raises(LabError, match="may not start a program; only a plain Topo"):
        load(f"os.system('touch {tmp_path}/made')", TOPO)
    assert not (tmp_path / "made").exists()


def test_an_ordinary_user_can_run_a_script(cli):
    script = 'cd "$(mktemp -d)"; trap \'rm -r "$PWD"\' EXIT; cat > net.py; "$0" validate net.py'
    line = [*as_user(64124), "sh", "-c", script, cli.program]
    done = subprocess.run(line, input=text_of(LINE), capture_output=True, text=True, timeout=100)
    assert "10.2.0.2/30" in done.stdout, done.stderr
