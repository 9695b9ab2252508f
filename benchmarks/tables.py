"""This benchmark loads a real BGP table, with the C library pytricia as the baseline.

It also measures the CPU time and the memory that an idle router uses.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random

import pytricia

from benchmarks.common import bgp_prefixes, megabytes, report, router_with
from lab import Lab
from lab.net.channel.remote import LabConnection
from router.trie import Trie
from router.wire.address import Prefix, format_ip, parse_cidr

IDLE_SECONDS = 30
_PYTRICIA = (
    "import pytricia, sys\nt = pytricia.PyTricia()\nfor l in open(sys.argv[1]): "
    "t[l.split()[0]] = l\nprint(flush=True); input()"
)


def _python(*arguments: str) -> tuple[float, float]:
    """Run Python. Return the seconds until it prints a line, and its peak memory in MB by then."""
    began = time.monotonic()
    with subprocess.Popen(
        [sys.executable, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout
        process.stdout.readline()
        result = time.monotonic() - began, megabytes(process.pid, "VmHWM")
        process.communicate(b"\n")
    return result


def _agreement(prefixes: list[str]) -> None:
    """Check that the router's trie and pytricia give the same answers to a million lookups."""
    ours: Trie[str] = Trie()
    theirs, random = pytricia.PyTricia(), Random(0)
    for prefix in prefixes:
        ours.insert(Prefix(*parse_cidr(prefix)), prefix)
        theirs[prefix] = prefix
    edges = [
        parse_cidr(prefix)[0] + step
        for prefix in random.sample(prefixes, 250_000)
        for step in (-1, 0)
    ]
    addresses = edges + [random.getrandbits(32) for _ in range(500_000)]
    wrong = sum(ours.lookup(address) != theirs.get(format_ip(address)) for address in addresses)
    print(f"  {len(addresses):,} lookups, of which {wrong} differ from pytricia's")
    assert not wrong


def _idle() -> None:
    with Lab.start("ring6") as lab:
        supervisor = LabConnection(lab.name).pid
        children = [
            int(pid)
            for path in Path(f"/proc/{supervisor}/task").glob("*/children")
            for pid in path.read_text().split()
        ]
        router = next(
            pid for pid in children if b"--control" in Path(f"/proc/{pid}/cmdline").read_bytes()
        )

        def nanoseconds() -> int:
            return int(Path(f"/proc/{router}/schedstat").read_text().split()[0])

        before = nanoseconds()
        time.sleep(IDLE_SECONDS)
        report(
            "an idle router of ring6: CPU time",
            (nanoseconds() - before) / IDLE_SECONDS / 1e7,
            "%",
            "one core",
            100,
        )
        report(
            "  memory",
            megabytes(router, "VmRSS"),
            "MB",
            "bare Python",
            _python("-ISc", "print(flush=True); input()")[1],
        )


def run() -> None:
    prefixes = bgp_prefixes()
    with tempfile.NamedTemporaryFile("w") as table, Lab.start("single") as lab:
        table.writelines(f"{prefix} via 10.0.2.2\n" for prefix in prefixes)
        table.flush()
        their_seconds, their_memory = _python("-c", _PYTRICIA, table.name)
        with router_with(lab, Path(table.name)) as (pid, seconds):
            report(
                f"starting with {len(prefixes):,} prefixes",
                seconds,
                "s",
                "pytricia, in C",
                their_seconds,
            )
            report("  peak memory", megabytes(pid, "VmHWM"), "MB", "pytricia, in C", their_memory)
    _agreement(prefixes)
    _idle()
