"""This module installs stubs for the parts of Mininet that cannot work in the sandbox.

Switches are Linux bridges, controllers do not start, CPU limits have no effect, terminals do not
open, and measurements return at once. Each stub takes the same arguments as the real function, and
returns a result of the same form. A stub tells the recorder what it has left out.
"""

import io
import itertools
import os
import sys
from typing import Any

from mininet import clean, link, net, node, nodelib, term

from lab.mininet_import.inside.patching import Function, install_stub, stub_returning
from lab.mininet_import.inside.recorder import Recorder

_NO_OP = stub_returning(None)


def install(recorder: Recorder) -> None:
    _stub_switches(recorder)
    _stub_controllers()
    _stub_cgroups(recorder)
    _stub_terminals(recorder)
    _stub_measurements(recorder)
    _stub_link_failures(recorder)
    install_stub(clean.Cleanup, "cleanup", _NO_OP)
    clean.cleanup = clean.Cleanup.cleanup
    # Mininet's class NAT would read and edit /etc/network/interfaces, and then restart a service.
    # A global name `open` in its module hides the built-in one, so NAT gets an empty file.
    recorder.internal_commands.add("service network-manager restart")
    nodelib.open = lambda *_: io.StringIO()
    # A script that uses `lab.RouterNode` gets a plain node with that class name. No router starts.
    router_node_class = type("RouterNode", (node.Node,), {"log": stub_returning("")})
    sys.modules["lab"].RouterNode = router_node_class  # type: ignore[attr-defined]


class _SpanningTree:
    """A _SpanningTree chooses the links that the bridges use, so that they form no loop.

    In a loop, a single broadcast would circle for ever and keep the CPU busy.
    """

    def __init__(self) -> None:
        self._reachable: dict[Any, set[Any]] = {}
        """This maps a switch to all the switches that the tree joins it to, including itself."""
        self._used: set[Any] = set()

    def blocks(self, mininet_link: Any) -> bool:
        """Return whether the link would close a loop of switches. If not, add it to the tree."""
        a, b = mininet_link.intf1.node, mininet_link.intf2.node
        if mininet_link in self._used or not all(isinstance(end, node.Switch) for end in (a, b)):
            return False
        if b in self._reachable.get(a, {a}):
            return True
        joined = self._reachable.get(a, {a}) | self._reachable.get(b, {b})
        self._reachable.update(dict.fromkeys(joined, joined))
        self._used.add(mininet_link)
        return False


def _stub_switches(recorder: Recorder) -> None:
    def run(switch: Any, line: str) -> None:
        recorder.internal_commands.add(line)
        switch.cmd(line)

    tree = _SpanningTree()

    def attach(switch: Any, interface: Any) -> None:
        run(switch, f"ip link set dev {interface} up master {switch}")

    def start(switch: Any, controllers: Any) -> None:
        recorder.stopped_switches.discard(switch)
        run(switch, f"ip link add name {switch} up type bridge mcast_snooping 0")
        for interface in switch.intfList():
            if interface.link and not tree.blocks(interface.link):
                attach(switch, interface)
        if not controllers and getattr(switch, "failMode", None) == "secure":
            recorder.note_unsupported("that these switches wait for OpenFlow rules", switch.name)

    def stop(switch: Any, *_: Any) -> None:
        if recorder.nets:  # A script with no Mininet object stops its switches only to clean up.
            recorder.stopped_switches.add(switch)

    def run_batch(switches: Any, *_: Any) -> Any:
        """Run the `vsctl` commands that the switches of a Topo have queued."""
        for switch in switches:
            switch.batch = False
            for arguments in switch.commands:
                switch.vsctl(arguments)
        return switches

    for kind in (node.OVSSwitch, node.UserSwitch, node.IVSSwitch, nodelib.LinuxBridge):
        install_stub(kind, "setup", _NO_OP)
        install_stub(kind, "start", start)
        install_stub(kind, "stop", stop)
        install_stub(kind, "connected", stub_returning(True))
    for kind in (node.OVSSwitch, node.IVSSwitch):
        install_stub(kind, "attach", attach)
    install_stub(node.OVSBridge, "connected", stub_returning(True))
    install_stub(node.OVSSwitch, "batchStartup", run_batch)
    node.OVSSwitch.OVSVersion = "3.0"
    # A patch link of Open vSwitch becomes an ordinary link: OVSLink now inherits these from Link.
    del link.OVSLink.__init__, link.OVSLink.makeIntfPair
    link.OVSLink.isPatchLink = False


def _stub_controllers() -> None:
    for kind in (node.Controller, node.RemoteController):
        install_stub(kind, "start", _NO_OP)
        install_stub(kind, "stop", _NO_OP)
    for kind in (node.Controller, node.OVSController):
        install_stub(kind, "isAvailable", stub_returning("controller"))
    install_stub(node.Controller, "checkListening", _NO_OP)
    install_stub(node.RemoteController, "isListening", stub_returning(True))
    os.environ.setdefault("NOX_CORE_DIR", "/tmp")


def _stub_cgroups(recorder: Recorder) -> None:
    def create(host: Any, name: str, scheduler: str, **options: Any) -> None:
        """Create a plain host that has the attributes of a CPULimitedHost, but no cgroup."""
        node.Host.__init__(host, name, **options)
        host.cgroup = f"cpu,cpuacct,cpuset:/{name}"
        host.sched = scheduler
        host.rtprio = 20
        host.period_us = options.get("period_us", 100_000)

    def limit(host: Any, *_: Any) -> None:
        recorder.note_unsupported("CPU limits", host.name)

    kind = node.CPULimitedHost
    install_stub(kind, "__init__", create)
    for method in ("setCPUFrac", "setCPUs", "cgroupSet", "chrt"):
        install_stub(kind, method, limit)
    install_stub(kind, "cgroupGet", stub_returning(-1))
    install_stub(kind, "cgroupDel", stub_returning(True))
    install_stub(kind, "init", _NO_OP)
    # The class now inherits these two methods from Host, which ignores the options `cpu` and
    # `cores`. `unsupported.class_notes` reports those options.
    del kind.config, kind.popen


def _stub_terminals(recorder: Recorder) -> None:
    def run_in_window(host: Any, line: str) -> list[Any]:
        process = host.popen(["true"])
        if line != "bash":
            recorder.note_command(host.name, line)
            recorder.note_unsupported("what runs in terminal windows", f"`{line}` in {host}")
        return [process]

    def make_term(host: Any, _title: str, _kind: str, _display: str, line: str) -> list[Any]:
        return run_in_window(host, line)

    install_stub(term, "makeTerm", make_term)
    install_stub(term, "runX11", run_in_window)
    install_stub(net.Mininet, "startTerms", _NO_OP)


def _stub_measurements(recorder: Recorder) -> None:
    def skip(name: str, result: Function) -> None:
        def stub(*arguments: Any) -> Any:
            recorder.last_difference = f"it returned a fake result for Mininet's `{name}`"
            return result(*arguments)

        install_stub(net.Mininet, name, stub)

    def ping_full(network: Any, hosts: Any, *_: Any) -> list[Any]:
        """Return packets sent and received, and four round-trip statistics, for each host pair."""
        pairs = itertools.permutations(hosts or network.hosts, 2)
        return [(source, target, (1, 1, 1.0, 1.0, 1.0, 0.0)) for source, target in pairs]

    def iperf(_network: Any, _hosts: Any, protocol: str, udp_rate: str, *_: Any) -> list[str]:
        speeds = ["1.00 Mbits/sec", "1.00 Mbits/sec"]
        return [udp_rate, *speeds] if protocol == "UDP" else speeds

    # Mininet's other kinds of ping call these two.
    skip("ping", stub_returning(0.0))
    skip("pingFull", ping_full)
    skip("iperf", iperf)
    skip("runCpuLimitTest", lambda network, *_: [1.0 for _host in network.hosts])
    install_stub(net.Mininet, "waitConnected", stub_returning(True))


def _stub_link_failures(recorder: Recorder) -> None:
    def set_link(_network: Any, a: str, b: str, status: str) -> None:
        recorder.note_change()
        if status == "down":
            recorder.notes.append(f"left out taking the link {a} - {b} down; `lab link` does that")

    install_stub(net.Mininet, "configLinkStatus", set_link)
