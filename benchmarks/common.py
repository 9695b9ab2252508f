"""This module has the helpers that several benchmarks share."""

import contextlib
import gzip
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from lab import Lab
from lab.net.channel import command_lines


def report(measure: str, ours: float, unit: str, baseline_name: str, baseline: float) -> None:
    """Print a result, its ratio to the baseline, and the baseline itself."""
    print(
        f"  {measure:46} {ours:9.2f} {unit:5} {ours / baseline:7.3f} x {baseline_name} "
        f"({baseline:.2f})",
        flush=True,
    )


def report_range(
    measure: str, ours: list[float], unit: str, baseline_name: str, baseline: list[float]
) -> None:
    """Print the medians, and the range of the ratios of each run to its own baseline run."""
    report(measure, median(ours), unit, baseline_name, median(baseline))
    ratios = [one / other for one, other in zip(ours, baseline, strict=True)]
    print(f"    single runs had ratios from {min(ratios):.2f} to {max(ratios):.2f}", flush=True)


def bgp_prefixes() -> list[str]:
    """Return the 512,621 prefixes of the BGP table of 13 May 2014.

    The data is from Route Views, and comes with Debian's package python3-pyasn.
    """
    files = subprocess.run(
        ["dpkg", "-L", "python3-pyasn"], capture_output=True, text=True, check=True
    ).stdout.split()
    with gzip.open(
        next(file for file in files if file.endswith("ipasn_20140513.dat.gz")), "rt"
    ) as lines:
        return [line.split()[0] for line in lines if not line.startswith(";")]


@contextlib.contextmanager
def router_with(lab: Lab, table: Path) -> Iterator[tuple[int, float]]:
    """Run the lab's own router with this route file, in node r1 of the topology `single`.

    Yield the router's process ID, and the seconds that it took to start.
    """
    lab.stop_router("r1")
    began = time.monotonic()
    command = [*command_lines.builtin_router(), "--no-nrp", "--rtable", str(table), "eth0", "eth1"]
    with lab.popen("r1", command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        try:
            next(line for line in process.stderr if " ready on " in line)
            yield child_of(child_of(process.pid)), time.monotonic() - began
        finally:
            process.terminate()


def child_of(pid: int) -> int:
    return int(Path(f"/proc/{pid}/task/{pid}/children").read_text().split()[0])


def megabytes(pid: int, field: str) -> float:
    """Return a memory size from the status file of a process, such as the field VmRSS."""
    line = next(
        line
        for line in Path(f"/proc/{pid}/status").read_text().splitlines()
        if line.startswith(field)
    )
    return int(line.split()[1]) / 1024
