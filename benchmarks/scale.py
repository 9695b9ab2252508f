"""A large lab, beside plain Mininet building the same graph with no routers in it."""

import subprocess
import sys
import time
from pathlib import Path

import networkx as nx

from benchmarks.common import report
from lab import Lab, processes
from lab.net.channel.remote import Remote
from lab.net.client import requirements
from lab.topology import sources

_PLAIN_MININET = """
import sys, time
from mininet.net import Mininet
Mininet.inited = True
began, net = time.monotonic(), Mininet(controller=None)
for ends in map(str.split, sys.stdin):
    net.addLink(*(net[name] if name in net.nameToNode else net.addHost(name) for name in ends))
net.start()
built = time.monotonic()
net.stop()
print(built - began, time.monotonic() - built)
"""


def _available_megabytes() -> float:
    return int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]) / 1024


def _changes(remote: Remote) -> int:
    return sum(
        remote.control(router.name).status()["changes"] for router in remote.topology.routers
    )


def run(source: str, idle_seconds: int) -> None:
    topology = sources.load(source, hosts=False)
    edges = [(link.ends[0].node, link.ends[1].node) for link in topology.links]
    numbers = {name: number for number, name in enumerate(topology.nodes)}
    graph = nx.MultiGraph(edges)
    start = nx.periphery(graph)[0]
    path = max(nx.single_source_shortest_path(graph, start).values(), key=len)
    print(f"  {topology.name}: {len(graph)} routers, {len(edges)} links, {len(path) - 1} hops wide")
    lines = "".join(f"n{numbers[a]} n{numbers[b]}\n" for a, b in edges)
    plain = subprocess.run(
        [*requirements.unshare(), sys.executable, "-c", _PLAIN_MININET],
        input=lines,
        stdout=subprocess.PIPE,
        text=True,
        env=processes.environment(),
        check=True,
    )
    plain_up, plain_down = map(float, plain.stdout.split())

    free, began = _available_megabytes(), time.monotonic()
    with Lab.start(source, hosts=False) as lab:
        report("up and settled", time.monotonic() - began, "s", "plain Mininet", plain_up)
        report(
            "memory",
            (used := free - _available_megabytes()) / 1024,
            "GB",
            "what was free",
            free / 1024,
        )
        remote = Remote(lab.name)
        routes, changes = len(graph) * len(edges), _changes(remote)
        print(
            f"  {used / len(graph):.1f} MB a router; {routes:,} routes, "
            f"made by {changes / routes:.1f} changes each"
        )
        assert lab.ping(start, path[-1], timeout=20)
        time.sleep(idle_seconds)
        print(
            f"  pings end to end; {_changes(remote) - changes} route changes in "
            f"{idle_seconds} idle seconds"
        )
        bridges = {frozenset(bridge) for bridge in nx.bridges(graph)}
        a, b = next(
            hop
            for hop in nx.utils.pairwise(path[len(path) // 3 :])
            if frozenset(hop) not in bridges
        )
        began = time.monotonic()
        lab.link(a, b, "cut")
        lab.wait()
        report(
            "settled after a silent cut",
            time.monotonic() - began,
            "s",
            "the dead timer",
            remote.topology.nrp.dead,
        )
        assert lab.ping(start, path[-1], timeout=20)
        began = time.monotonic()
    report("gone", time.monotonic() - began, "s", "plain Mininet", plain_down)
