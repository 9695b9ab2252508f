"""The changes to Mininet under which a script runs: bridges for Open vSwitch, no controller,
no measuring, and a note of everything that the script makes."""

import io
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mininet.moduledeps
import mininet.util

from lab import syscalls
from lab.readback.inside import hurry, tools
from lab.readback.inside.hurry import around
from lab.readback.inside.watch import Watch
from lab.readback.record import SHAPING

# A node forwards only if the script says so, and sends nothing of its own into a loop of bridges.
_FRESH_NODE = {"ipv4/ip_forward": 0, "ipv6/conf/default/addr_gen_mode": 1}


def _nothing(*_arguments: Any, **_options: Any) -> str:
    return ""


def _true(*_arguments: Any, **_options: Any) -> bool:
    return True


def install(watch: Watch, complete: Callable[[], None]) -> None:
    """`complete` is called where the script would open its prompt, or stop its network."""
    tools.install()
    os.environ |= {
        "XDG_CACHE_HOME": "/tmp",
        "TMPDIR": "/tmp",
        "SHELL": "/bin/bash",
        "LC_ALL": "C.UTF-8",
    }
    _reset_kernel()
    _survive_signals()
    # Before the modules that import these by name.
    mininet.moduledeps.pathCheck = mininet.moduledeps.moduleDeps = mininet.util.fixLimits = _nothing
    hurry.shorten_sleep()
    _watch_nodes(watch, complete)
    _watch_links(watch)
    _watch_nets(watch, complete)
    _bridges_for_switches()
    _without_controllers_and_cgroups()
    hurry.install(watch)


def build(topo: Any) -> None:
    from mininet.net import Mininet

    Mininet(topo, controller=None).start()


def _reset_kernel() -> None:
    for name, value in _FRESH_NODE.items():
        if (path := Path("/proc/sys/net", name)).exists():
            path.write_text(str(value))


def _survive_signals() -> None:
    """A script that signals a child's process group too early hits its own."""
    os.setsid()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _nothing)
    around(os, "killpg")(lambda usual, group, n: group in (0, os.getpgrp()) or usual(group, n))


def _watch_nodes(watch: Watch, complete: Callable[[], None]) -> None:
    from mininet.node import Controller, Node, Switch

    @around(Node, "startShell")
    def start_shell(usual: Any, node: Any, *arguments: Any, **options: Any) -> None:
        node.inNamespace = node.inNamespace or not isinstance(node, Switch | Controller)
        usual(node, *arguments, **options)
        watch.namespaces[node] = os.open(f"/proc/{node.pid}/ns/net", os.O_RDONLY)
        watch.saw_progress()
        if node.inNamespace:
            with syscalls.in_network(watch.namespaces[node]):
                _reset_kernel()

    @around(Node, "configDefault")
    def configure(usual: Any, node: Any, **options: Any) -> Any:
        if node in watch.made_up_addresses and node.intfs and node.defaultIntf().ip:
            options.setdefault("ip", None)  # or Mininet's own would replace the script's
            del watch.made_up_addresses[node]
        return usual(node, **options)

    @around(Node, "terminate")
    def terminate(usual: Any, node: Any) -> None:
        if not watch.nets:
            complete()
        usual(node)

    vars(sys.modules["lab"])["RouterNode"] = type("RouterNode", (Node,), {"log": _nothing})


def _watch_links(watch: Watch) -> None:
    from mininet.link import Link, OVSLink, TCIntf
    from mininet.net import Mininet

    def made_up_mac() -> str:
        mac = f"0a:6c:ab:{len(watch.made_up_macs).to_bytes(3, 'big').hex(':')}"
        watch.made_up_macs.add(mac)
        return mac

    @around(Link, "__init__")
    def make_link(usual: Any, link: Any, *arguments: Any, **options: Any) -> None:
        for name in ("addr1", "addr2")[max(0, len(arguments) - 6) :]:
            options[name] = options.get(name) or made_up_mac()
        usual(link, *arguments, **options)
        watch.links.append(link)
        watch.saw_progress()

    @around(TCIntf, "config")
    def shape(usual: Any, interface: Any, *arguments: Any, **options: Any) -> Any:
        given = {**dict(zip(SHAPING, arguments, strict=False)), **options}
        if any(given.get(key) for key in (*SHAPING, "max_queue_size")):
            interface.params = {**interface.params, **dict.fromkeys(SHAPING), **given}
        return usual(interface, *arguments, **options)

    Mininet.randMac = staticmethod(made_up_mac)
    TCIntf.tc = _nothing  # the options say it all, and many kernels lack netem
    del OVSLink.__init__, OVSLink.makeIntfPair


def _watch_nets(watch: Watch, complete: Callable[[], None]) -> None:
    from mininet.cli import CLI
    from mininet.net import Mininet

    @around(Mininet, "__init__")
    def make_net(usual: Any, net: Any, *arguments: Any, **options: Any) -> None:
        net.built = False
        watch.nets.append(net)
        usual(net, *arguments, **options)

    @around(Mininet, "addHost")
    def add_host(usual: Any, net: Any, *arguments: Any, **options: Any) -> Any:
        host = usual(net, *arguments, **options)
        if "ip" not in options and host.params.get("ip"):
            watch.made_up_addresses[host] = host.params["ip"]
        return host

    @around(CLI, "__init__")
    def prompt(usual: Any, cli: Any, *arguments: Any, **options: Any) -> None:
        if options.get("script") or arguments[2:3]:
            return usual(cli, *arguments, **options)  # type: ignore[no-any-return]
        complete()

    def set_link(_net: Any, a: str, b: str, status: str) -> None:
        if status == "down":
            watch.notes.append(f"left out taking the link {a} - {b} down; `lab link` does that")

    Mininet.stop = lambda _net: complete()
    Mininet.configLinkStatus = set_link


def _bridges_for_switches() -> None:
    from mininet import node, nodelib

    def attach(switch: Any, interface: Any) -> None:
        switch.cmd(f"ip link set dev {interface} up master {switch}")

    def start(switch: Any, _controllers: Any = ()) -> None:
        switch.cmd(f"ip link add name {switch} up type bridge mcast_snooping 0 2>/dev/null")
        for interface in switch.intfList():
            if interface.link:
                attach(switch, interface)

    for kind in (node.OVSSwitch, node.UserSwitch, node.IVSSwitch, nodelib.LinuxBridge):
        kind.start, kind.attach, kind.connected = start, attach, _true
        kind.setup = kind.stop = kind.batchStartup = staticmethod(_nothing)
    node.OVSSwitch.OVSVersion = "3.0"
    # NAT would edit /etc/network/interfaces.
    vars(nodelib)["open"] = lambda *_: io.StringIO()


def _without_controllers_and_cgroups() -> None:
    from mininet import clean, node

    for kind in (node.Controller, node.OVSController, node.NOX, node.Ryu, node.RemoteController):
        kind.start = kind.stop = _nothing
        kind.isAvailable = staticmethod(lambda: "controller")
    node.Controller.checkListening = node.RemoteController.isListening = _nothing
    for method in ("__init__", "config", "popen", "cleanup"):
        delattr(node.CPULimitedHost, method)
    node.CPULimitedHost.setCPUFrac = node.CPULimitedHost.setCPUs = _nothing
    clean.cleanup = clean.Cleanup.cleanup = _nothing
