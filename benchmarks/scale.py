"""This benchmark starts a large lab, and breaks one of its links.

The baseline is plain Mininet, which builds the same graph but runs no routers in it.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import networkx as nx

from benchmarks.common import report
from lab import Lab
from lab.common import processes
from lab.net.channel.remote import LabConnection
from lab.net.client import requirements
from lab.topology import sources
from router.nrp.entry import NRP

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


def proportional_megabytes(supervisor: int) -> float:
    """Return the memory of all the lab's processes. A shared page counts only once (PSS)."""
    home, total = Path(f"/proc/{supervisor}/root/proc"), 0
    for rollup in home.glob("[0-9]*/smaps_rollup"):
        total += int(rollup.read_text().split("Pss:")[1].split()[0])
    return total / 1024


def _worst_link(graph: nx.MultiGraph) -> tuple[str, str]:
    """Return the link that most shortest paths use, among those that have an alternative path."""
    simple = nx.Graph(graph)
    bridges = {frozenset(bridge) for bridge in nx.bridges(simple)}
    load: dict[tuple[str, str], float] = nx.edge_betweenness_centrality(simple)
    return max((link for link in load if frozenset(link) not in bridges), key=load.__getitem__)


def _share_of_a_core(meanwhile: Callable[[], object]) -> float:
    """Return the share of one CPU core that a busy program gets while `meanwhile` runs.

    That program stands for any ordinary program, such as one in the user's terminal.
    """
    began = time.monotonic()
    with subprocess.Popen([sys.executable, "-c", "for _ in range(10**10): pass"]) as job:
        try:
            meanwhile()
            used = int(Path(f"/proc/{job.pid}/stat").read_text().split()[13])
        finally:
            job.kill()
    return used / os.sysconf("SC_CLK_TCK") / (time.monotonic() - began)


def _fail(lab: Lab, remote: LabConnection, a: str, b: str, state: str) -> None:
    changes, began = _changes(remote), time.monotonic()
    lab.link(a, b, state)
    lab.wait()
    seconds = time.monotonic() - began
    report(
        f"settled with {a} - {b} {state}",
        seconds,
        "s",
        "the dead timer",
        remote.topology.settings_of(NRP).dead,
    )
    print(f"    {_changes(remote) - changes:,} route changes")


def _changes(remote: LabConnection) -> int:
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
    print(f"  {topology.name}: {len(graph)} routers, {len(edges)} links, diameter {len(path) - 1}")
    lines = "".join(f"n{numbers[a]} n{numbers[b]}\n" for a, b in edges)
    plain = subprocess.run(
        [*requirements.unshare_prefix(), sys.executable, "-c", _PLAIN_MININET],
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
            "free memory",
            free / 1024,
        )
        remote = LabConnection(lab.name)
        own = proportional_megabytes(remote.pid) / len(graph)
        routes, changes = len(graph) * len(edges), _changes(remote)
        print(
            f"  {own:.1f} MB per router in processes, "
            f"{used / len(graph):.1f} MB including kernel memory; "
            f"{routes:,} routes, with {changes / routes:.1f} changes per route"
        )
        assert lab.ping(start, path[-1], timeout=20)
        time.sleep(idle_seconds)
        print(
            f"  ping works end to end; {_changes(remote) - changes} route changes in "
            f"{idle_seconds} idle seconds"
        )
        a, b = _worst_link(graph)
        for state in ("cut", "up"):
            _fail(lab, remote, a, b, state)
            assert lab.ping(start, path[-1], timeout=20)
        idle = _share_of_a_core(lambda: time.sleep(3))
        busy = _share_of_a_core(lambda: _fail(lab, remote, a, b, "down"))
        report("CPU share of another program meanwhile", busy, "core", "in the idle lab", idle)
        began = time.monotonic()
    report("stopped", time.monotonic() - began, "s", "plain Mininet", plain_down)
