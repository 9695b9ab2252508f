"""TCP and small frames through one router, taking turns with Linux's own forwarding."""

import json
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path
from random import Random
from statistics import median

from benchmarks.common import bgp_prefixes, report, router_with
from lab import Lab
from lab.topology import sources
from router.wire import ethernet, ipv4
from router.wire.address import parse_cidr

ROUNDS, SECONDS = 5, 2
H2 = "10.0.2.2"


def _tcp(lab: Lab) -> float:
    with lab.popen(
        "h2", ["iperf3", "-s", "-1", "--forceflush"], stdout=subprocess.PIPE, text=True
    ) as server:
        assert server.stdout
        next(line for line in server.stdout if "listening" in line)
        result = json.loads(lab.run("h1", ["iperf3", "-c", H2, "-t", str(SECONDS), "-J"]).stdout)
        server.communicate()
    return float(result["end"]["sum_received"]["bits_per_second"]) / 1e9


def _frames(lab: Lab, frames: Path) -> float:
    def received() -> int:
        return int(lab.run("h2", ["cat", "/sys/class/net/eth0/statistics/rx_packets"]).stdout)

    assert lab.ping("h1", "h2")
    before = received()
    lab.run("h1", [str(frames.with_name("blast")), "eth0", str(frames), str(SECONDS)])
    return (received() - before) / SECONDS / 1000


def _write_frames(path: Path, destinations: list[int]) -> Path:
    """Their next hop is h2, which counts and drops them."""
    host, router = (end.port() for end in sources.load("single").links[0].ends)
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
        subprocess.run(
            ["cc", "-O2", "-o", folder / "blast", Path(__file__).with_name("blast.c")], check=True
        )
        one, many = (
            _write_frames(folder / "one", spread[:1]),
            _write_frames(folder / "many", spread),
        )
        (folder / "small").write_text(f"default via {H2}\n")
        (folder / "large").write_text("".join(f"{prefix} via {H2}\n" for prefix in prefixes))
        kernel.run("r1", ["ip", "route", "add", "default", "via", H2], check=True)
        for _ in range(ROUNDS):
            samples["kernel tcp"].append(_tcp(kernel))
            samples["kernel frames"].append(_frames(kernel, one))
            ours.start_router("r1")
            samples["tcp"].append(_tcp(ours))
            ours.trace("h1", "h2")
            samples["traced"].append(_tcp(ours))
            with router_with(ours, folder / "small"):
                samples["small"].append(_frames(ours, one))
            with router_with(ours, folder / "large"):
                samples["large"].append(_frames(ours, one))
                samples["spread"].append(_frames(ours, many))
    m = {key: median(values) for key, values in samples.items()}
    report("TCP through one router", m["tcp"], "Gb/s", "kernel", m["kernel tcp"])
    report("  after a trace has come and gone", m["traced"], "Gb/s", "before", m["tcp"])
    report("60-byte frames", m["small"], "k/s", "kernel", m["kernel frames"])
    report(f"  with {len(prefixes):,} prefixes", m["large"], "k/s", "one route", m["small"])
    report(
        "  and 100,000 destinations, so no cache hits", m["spread"], "k/s", "one route", m["small"]
    )
