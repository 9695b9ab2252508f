"""This benchmark measures what a machine costs, and how soon FRR routers start.

The baselines are the same networks with plain nodes.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.common import report, report_range
from benchmarks.scale import proportional_megabytes
from lab import Lab
from lab.net.channel.remote import LabConnection

_HOSTS = 50
_RUNS = 5


def _kernel_megabytes() -> float:
    """Return the memory of the kernel's own objects, and of the files that are in memory."""
    lines = (line.split() for line in Path("/proc/meminfo").read_text().splitlines())
    return (
        sum(int(size) for name, size, *_ in lines if name in ("Slab:", "Shmem:", "Percpu:")) / 1024
    )


def _megabytes_per_host(options: str) -> float:
    names = [f"h{number}" for number in range(_HOSTS)]
    hosts = ", ".join(f"{name}: {{{options}}}" for name in names)
    links = ", ".join(f"[{name}, s]" for name in names)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "empty").mkdir()
        topology = Path(folder, "net.yaml")
        topology.write_text(f"hosts: {{{hosts}}}\nswitches: [s]\nlinks: [{links}]")
        before = _kernel_megabytes()
        with Lab.start(topology) as lab:
            processes = proportional_megabytes(LabConnection(lab.name).pid)
            return (processes + _kernel_megabytes() - before) / _HOSTS


def _seconds_to_start(*options: str) -> float:
    command = [str(Path(sys.executable).with_name("lab")), "--name", "benchmark-machines"]
    began = time.monotonic()
    subprocess.run([*command, "up", "ring:10", *options], check=True, capture_output=True)
    seconds = time.monotonic() - began
    subprocess.run([*command, "down"], check=True, capture_output=True)
    return seconds


def run() -> None:
    machine = median(_megabytes_per_host("files: empty") for _ in range(3))
    plain = median(_megabytes_per_host("") for _ in range(3))
    report("memory for each host that is a machine", machine, "MB", "a plain host", plain)
    for label, options in (("started", ["--no-wait"]), ("started and settled", [])):
        frr, kernel = [], []
        for _ in range(_RUNS):
            frr.append(_seconds_to_start("--daemon", "frr", *options))
            kernel.append(_seconds_to_start("--router", "kernel"))
        report_range(f"ten FRR routers {label}", frr, "s", "static routes", kernel)
