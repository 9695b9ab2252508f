"""This benchmark sends TCP traffic and small frames through one router.

The baseline is Linux's own forwarding. Runs of the two routers alternate.
"""

import contextlib
import json
import os
import subprocess
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path
from random import Random
from statistics import median
from unittest import mock

from benchmarks.common import bgp_prefixes, report, report_range, router_with
from lab import Lab
from lab.topology import sources
from router.wire import ethernet, ipv4
from router.wire.address import parse_cidr

ROUNDS, SECONDS = 5, 2
H2 = "10.0.2.2"
_ROUTERS = {"kernel": "kernel", "builtin": None}
_CASES = ("in super-frames", "in 1500-byte frames", "over a 5 ms link")


def _tcp(lab: Lab, target: str = H2) -> tuple[float, int]:
    """Run iperf3 from h1 to h2. Return the speed in Gb/s, and the number of retransmissions."""
    with lab.popen(
        "h2", ["iperf3", "-s", "-1", "--forceflush"], stdout=subprocess.PIPE, text=True
    ) as server:
        assert server.stdout
        next(line for line in server.stdout if "listening" in line)
        result = json.loads(
            lab.run("h1", ["iperf3", "-c", target, "-t", str(SECONDS), "-J"]).stdout
        )
        server.communicate()
    end = result["end"]
    return end["sum_received"]["bits_per_second"] / 1e9, end["sum_sent"]["retransmits"]


def _super_frames(lab: Lab, state: str) -> None:
    for host in ("h1", "h2"):
        lab.run(host, ["ethtool", "-K", "eth0", "tso", state, "gso", state], check=True)


def _compile(name: str, folder: Path, *options: str) -> Path:
    source = Path(__file__).with_name(f"{name}.c")
    subprocess.run(["cc", "-O2", *options, "-o", folder / name, source], check=True)
    return folder / name


def run_tcp() -> None:
    """Measure TCP throughput. The router restarts before each run, so it has no packet ring yet."""
    runs: dict[tuple[str, str], list[tuple[float, int]]] = defaultdict(list)
    print(f"  net.core.rmem_max is {int(Path('/proc/sys/net/core/rmem_max').read_text()):,} here")
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        preload = _compile("stock_buffers", Path(folder), "-shared", "-fPIC")
        labs = {
            name: stack.enter_context(Lab.start("single", router=router))
            for name, router in _ROUTERS.items()
        }
        with mock.patch.dict(os.environ, LD_PRELOAD=str(preload)):
            labs["stock"] = stack.enter_context(Lab.start("single"))
        for number in range(ROUNDS):
            turns = Random(number).sample([*labs.items()], len(labs))
            for case, (name, lab) in product(_CASES, turns):
                _super_frames(lab, "off" if case == "in 1500-byte frames" else "on")
                lab.impair("r1", "h2", delay="5ms" if case == "over a 5 ms link" else "0")
                lab.start_router("r1")
                runs[case, name].append(_tcp(lab))
    for case in _CASES:
        speeds = {name: [speed for speed, _ in runs[case, name]] for name in labs}
        report_range(f"TCP {case}", speeds["builtin"], "Gb/s", "kernel", speeds["kernel"])
        report_range("  with stock buffers", speeds["stock"], "Gb/s", "builtin", speeds["builtin"])
        again = (f"{name} {median(n for _, n in runs[case, name]):.0f}" for name in labs)
        print(f"    retransmissions: {', '.join(again)}")


def run_switch() -> None:
    """Measure TCP through one switch, and through two with a trunk. The baseline is our router."""
    networks = {
        "one switch": "switches: [s]\nlinks: [[h1, s], [s, h2]]",
        "two switches and a trunk": "switches: [s, t]\nlinks: [[h1, {node: s, vlan: 5}], "
        "[{node: s, vlan: [5]}, t], [{node: t, vlan: 5}, h2]]",
        "one router": "routers: [r]\nlinks: [[h1, r], [r, h2]]",
        "two routers": "routers: [r, q]\nlinks: [[h1, r], [r, q], [q, h2]]",
    }
    speeds: dict[tuple[str, str], list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        labs = {}
        for name, text in networks.items():
            Path(folder, "net.yaml").write_text(f"hosts: [h1, h2]\n{text}")
            switch = "ours" if "switch" in name else None
            labs[name] = stack.enter_context(Lab.start(Path(folder, "net.yaml"), switch=switch))
        for _, case, (name, lab) in product(range(ROUNDS), _CASES[:2], labs.items()):
            _super_frames(lab, "off" if case == "in 1500-byte frames" else "on")
            speeds[case, name].append(_tcp(lab, lab.address("h2"))[0])
    pairs = (("one switch", "one router"), ("two switches and a trunk", "two routers"))
    for case, (name, baseline) in product(_CASES[:2], pairs):
        report_range(
            f"{name}, {case}", speeds[case, name], "Gb/s", baseline, speeds[case, baseline]
        )


def _frames(lab: Lab, frames: Path) -> float:
    """Send the frames in this file from h1. Return how many thousand per second h2 receives."""

    def received() -> int:
        return int(lab.run("h2", ["cat", "/sys/class/net/eth0/statistics/rx_packets"]).stdout)

    assert lab.ping("h1", "h2")
    before = received()
    lab.run("h1", [str(frames.with_name("blast")), "eth0", str(frames), str(SECONDS)])
    return (received() - before) / SECONDS / 1000


def _write_frames(path: Path, destinations: list[int]) -> Path:
    """Write a frame for each destination. Their next hop is h2, which counts and drops them."""
    host, router = (end.to_port() for end in sources.load("single").links[0].ends)
    packets = (ipv4.build(host.address, to, 253, bytes(26), 0, 0) for to in destinations)
    path.write_bytes(b"".join(router.mac + host.mac + ethernet.IPV4 + packet for packet in packets))
    return path


def run() -> None:
    prefixes = bgp_prefixes()
    spread = [parse_cidr(prefix)[0] + 1 for prefix in Random(0).sample(prefixes, 100_000)]
    samples: dict[str, list[float]] = defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as name,
        Lab.start("single") as ours,
        Lab.start("single", router="kernel") as kernel,
    ):
        folder = Path(name)
        _compile("blast", folder)
        one, many = (
            _write_frames(folder / "one", spread[:1]),
            _write_frames(folder / "many", spread),
        )
        (folder / "small").write_text(f"default via {H2}\n")
        (folder / "large").write_text("".join(f"{prefix} via {H2}\n" for prefix in prefixes))
        kernel.run("r1", ["ip", "route", "add", "default", "via", H2], check=True)
        for _ in range(ROUNDS):
            samples["kernel frames"].append(_frames(kernel, one))
            ours.start_router("r1")
            samples["tcp"].append(_tcp(ours)[0])
            ours.trace("h1", "h2")
            samples["traced"].append(_tcp(ours)[0])
            with router_with(ours, folder / "small"):
                samples["small"].append(_frames(ours, one))
            with router_with(ours, folder / "large"):
                samples["large"].append(_frames(ours, one))
                samples["spread"].append(_frames(ours, many))
    m = {key: median(values) for key, values in samples.items()}
    report("TCP after a trace has finished", m["traced"], "Gb/s", "before", m["tcp"])
    report_range("60-byte frames", samples["small"], "k/s", "kernel", samples["kernel frames"])
    report(f"  with {len(prefixes):,} prefixes", m["large"], "k/s", "one route", m["small"])
    report(
        "  and 100,000 destinations, so no cache hits", m["spread"], "k/s", "one route", m["small"]
    )
