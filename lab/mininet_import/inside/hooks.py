"""This module hooks into Mininet, to record every node, link and net that a script creates."""

import os
from collections.abc import Callable
from typing import Any

from mininet.cli import CLI
from mininet.link import Link, TCIntf
from mininet.net import Mininet
from mininet.node import Node

from lab.common import syscalls
from lab.mininet_import.inside import environment
from lab.mininet_import.inside.patching import install_stub, intercept, stub_returning
from lab.mininet_import.inside.recorder import Recorder
from lab.mininet_import.record import SHAPING_OPTIONS

_MAC_ARGUMENTS = {"addr1": 6, "addr2": 7}
"""These are the names and positions of the MACs among the arguments of Mininet's `Link`."""


def install(recorder: Recorder, on_complete: Callable[[], None]) -> None:
    """Install hooks that call `on_complete` when the script opens its prompt or stops its net."""
    _record_nodes(recorder, on_complete)
    _record_links(recorder)
    _record_nets(recorder, on_complete)


def _record_nodes(recorder: Recorder, on_complete: Callable[[], None]) -> None:
    @intercept(Node, "startShell")
    def start_shell(original: Any, node: Any, /, *arguments: Any, **options: Any) -> None:
        recorder.note_change()
        original(node, *arguments, **options)
        recorder.namespaces[node] = os.open(f"/proc/{node.pid}/ns/net", os.O_RDONLY)
        recorder.note_progress()
        if node.inNamespace:
            with syscalls.in_netns(recorder.namespaces[node]):
                environment.reset_sysctls()

    @intercept(Node, "configDefault")
    def configure(original: Any, node: Any, /, **options: Any) -> Any:
        if node in recorder.default_addresses and node.intfs and node.defaultIntf().ip:
            # Otherwise Mininet's default address would replace the one that the script has set.
            options.setdefault("ip", None)
            del recorder.default_addresses[node]
        return original(node, **options)

    @intercept(Node, "terminate")
    def terminate(original: Any, node: Any) -> None:
        if not recorder.nets:  # A script with no Mininet object stops its network node by node.
            on_complete()
        original(node)


def _record_links(recorder: Recorder) -> None:
    def generate_mac() -> str:
        """Return a MAC to use in place of a random one, and remember that the lab chose it."""
        # 0a makes it a locally administered unicast address. The last three bytes are a counter.
        mac = f"0a:6c:ab:{len(recorder.generated_macs).to_bytes(3, 'big').hex(':')}"
        recorder.generated_macs.add(mac)
        return mac

    @intercept(Link, "__init__")
    def make_link(original: Any, link: Any, /, *arguments: Any, **options: Any) -> None:
        for name, position in _MAC_ARGUMENTS.items():
            if position >= len(arguments):  # The script did not pass this argument by position.
                options[name] = options.get(name) or generate_mac()
        original(link, *arguments, **options)
        recorder.links.append(link)
        recorder.note_progress()

    @intercept(TCIntf, "config")
    def shape(original: Any, interface: Any, /, *arguments: Any, **options: Any) -> Any:
        by_position = zip(("bw", "delay", "jitter", "loss"), arguments, strict=False)
        given = {**dict(by_position), **options}
        if any(given.get(key) for key in SHAPING_OPTIONS):
            recorder.note_change()
            # These options replace all the earlier ones, so those are first set to None.
            interface.params = {**interface.params, **dict.fromkeys(SHAPING_OPTIONS), **given}
        # Mininet's own `tc` commands would only repeat the options, so they do not run. Then only
        # the script's own `tc` commands are recorded.
        interface.tc = stub_returning("")
        try:
            return original(interface, *arguments, **options)
        finally:
            del interface.tc

    install_stub(Mininet, "randMac", generate_mac)


def _record_nets(recorder: Recorder, on_complete: Callable[[], None]) -> None:
    @intercept(Mininet, "__init__")
    def make_net(original: Any, net: Any, /, *arguments: Any, **options: Any) -> None:
        net.built = False
        recorder.nets.append(net)
        original(net, *arguments, **options)

    @intercept(Mininet, "addHost")
    def add_host(original: Any, net: Any, /, *arguments: Any, **options: Any) -> Any:
        host = original(net, *arguments, **options)
        if "ip" not in options and host.params.get("ip"):
            recorder.default_addresses[host] = host.params["ip"]
        return host

    install_stub(CLI, "initReadline", stub_returning(None))
    install_stub(CLI, "run", lambda _cli: on_complete())
    install_stub(Mininet, "stop", lambda _net: on_complete())
