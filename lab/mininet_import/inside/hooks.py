"""Hooks in Mininet that tell the recorder of every node, link and net that a script makes."""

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


def install(recorder: Recorder, complete: Callable[[], None]) -> None:
    """`complete` is called where the script would open its prompt, or stop its network."""
    _record_nodes(recorder, complete)
    _record_links(recorder)
    _record_nets(recorder, complete)


def _record_nodes(recorder: Recorder, complete: Callable[[], None]) -> None:
    @intercept(Node, "startShell")
    def start_shell(usual: Any, node: Any, /, *arguments: Any, **options: Any) -> None:
        recorder.note_change()
        usual(node, *arguments, **options)
        recorder.namespaces[node] = os.open(f"/proc/{node.pid}/ns/net", os.O_RDONLY)
        recorder.note_progress()
        if node.inNamespace:
            with syscalls.in_netns(recorder.namespaces[node]):
                environment.reset_sysctls()

    @intercept(Node, "configDefault")
    def configure(usual: Any, node: Any, /, **options: Any) -> Any:
        if node in recorder.default_addresses and node.intfs and node.defaultIntf().ip:
            options.setdefault("ip", None)  # or Mininet's own would replace the script's
            del recorder.default_addresses[node]
        return usual(node, **options)

    @intercept(Node, "terminate")
    def terminate(usual: Any, node: Any) -> None:
        if not recorder.nets:
            complete()
        usual(node)


def _record_links(recorder: Recorder) -> None:
    def made_up_mac() -> str:
        mac = f"0a:6c:ab:{len(recorder.generated_macs).to_bytes(3, 'big').hex(':')}"
        recorder.generated_macs.add(mac)
        return mac

    @intercept(Link, "__init__")
    def make_link(usual: Any, link: Any, /, *arguments: Any, **options: Any) -> None:
        for name in ("addr1", "addr2")[max(0, len(arguments) - 6) :]:
            options[name] = options.get(name) or made_up_mac()
        usual(link, *arguments, **options)
        recorder.links.append(link)
        recorder.note_progress()

    @intercept(TCIntf, "config")
    def shape(usual: Any, interface: Any, /, *arguments: Any, **options: Any) -> Any:
        given = {**dict(zip(SHAPING_OPTIONS, arguments, strict=False)), **options}
        if any(given.get(key) for key in (*SHAPING_OPTIONS, "max_queue_size")):
            recorder.note_change()
            interface.params = {**interface.params, **dict.fromkeys(SHAPING_OPTIONS), **given}
        # The options say it all, so only the script's own calls of `tc` need to be recorded.
        interface.tc = stub_returning("")
        try:
            return usual(interface, *arguments, **options)
        finally:
            del interface.tc

    install_stub(Mininet, "randMac", made_up_mac)


def _record_nets(recorder: Recorder, complete: Callable[[], None]) -> None:
    @intercept(Mininet, "__init__")
    def make_net(usual: Any, net: Any, /, *arguments: Any, **options: Any) -> None:
        net.built = False
        recorder.nets.append(net)
        usual(net, *arguments, **options)

    @intercept(Mininet, "addHost")
    def add_host(usual: Any, net: Any, /, *arguments: Any, **options: Any) -> Any:
        host = usual(net, *arguments, **options)
        if "ip" not in options and host.params.get("ip"):
            recorder.default_addresses[host] = host.params["ip"]
        return host

    install_stub(CLI, "initReadline", stub_returning(None))
    install_stub(CLI, "run", lambda _cli: complete())
    install_stub(Mininet, "stop", lambda _net: complete())
