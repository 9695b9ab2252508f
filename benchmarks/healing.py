"""This benchmark measures how long packets are lost after a link of `ring6` fails.

A host sends a ping every 10 ms, and the result is the gap in the replies. The baselines are BIRD's
Babel and RIP. BIRD uses its default timers, which can be made much shorter.

`run_protocols` gives NRP, RIP, OSPF and BIRD's OSPF the same timers.
"""

import contextlib
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from statistics import median
from typing import Any

from benchmarks.common import report
from lab import Lab
from lab.topology import sources

GIVE_UP = 300
_REST_SECONDS = 6
_FAULTS = {"down": "carrier lost", "cut": "silent cut"}
_SAME_TIMERS = """
nrp: {keepalive: 1, dead: 4}
rip: {update: 1, timeout: 4, garbage: 4, triggered: 0.05}
ospf: {hello: 1, dead: 4}
"""
_BIRD = """router id 10.255.0.{number};
protocol device {{ }}
protocol direct {{ ipv4; check link yes; }}
protocol kernel {{ ipv4 {{ export where source != RTS_DEVICE; }}; }}
protocol {protocol} {{
    ipv4 {{ import all; export all; }};
    interface "eth1", "eth2" {{ {options} }};
}}
"""


def _gap(lab: Lab, fault: str) -> float:
    """Break the link r1 - r2, and return the seconds between the last old and first new reply.

    The TTL of a reply shows its path: 62 for the direct link, and 58 for the rest of the ring.
    """
    command = ["ping", "-n", "-D", "-i", "0.01", "-c", str(100 * GIVE_UP), "h2"]
    with lab.popen("h1", command, stdout=subprocess.PIPE, text=True) as ping:
        assert ping.stdout
        replies = (line for line in ping.stdout if "bytes from" in line)
        previous = next(line for line in replies if "ttl=62" in line)
        lab.link("r1", "r2", fault)
        for line in replies:
            if "ttl=58" in line:
                ping.terminate()
                return float(line[1 : line.index("]")]) - float(previous[1 : previous.index("]")])
            previous = line
    raise RuntimeError(f"the network did not recover within {GIVE_UP} s")


def _gaps(fault: str, topology: str | Path = "ring6", **options: Any) -> list[float]:
    gaps = []
    random = Random(0)
    with Lab.start(topology, **options) as lab:
        for _ in range(5):
            # Wait out any pause between two updates, and fail at a random time of the timers.
            time.sleep(_REST_SECONDS + random.random())
            gaps.append(_gap(lab, fault))
            lab.link("r1", "r2", "up")
            lab.wait()
    return gaps


def _bird(protocol: str, fault: str) -> float:
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder = Path(name)
        routers = ", ".join(f"r{number}: {{nrp: false}}" for number in range(1, 7))
        ring = (
            sources.built_in_paths()["ring6"]
            .read_text()
            .replace("[r1, r2, r3, r4, r5, r6]", f"{{{routers}}}")
        )
        (folder / "ring.yaml").write_text(ring)
        lab = Lab.start(folder / "ring.yaml", router="kernel")
        for number in range(1, 7):
            config = folder / f"{number}.conf"
            config.write_text(
                _BIRD.format(
                    number=number, protocol=protocol, options="type wired;" * (protocol == "babel")
                )
            )
            # Babel sends its messages from IPv6 link-local addresses.
            lab.run(
                f"r{number}",
                ["sh", "-c", "echo 0 > /proc/sys/net/ipv6/conf/all/disable_ipv6"],
                check=True,
            )
            stack.enter_context(
                lab.popen(f"r{number}", ["bird", "-f", "-c", str(config), "-s", f"{config}.socket"])
            )
        stack.callback(lab.down)
        time.sleep(45)  # This is longer than the update period of both protocols.
        return _gap(lab, fault)


def run() -> None:
    with ThreadPoolExecutor(6) as pool:
        birds = {
            (p, fault): pool.submit(_bird, p, fault) for p in ("babel", "rip") for fault in _FAULTS
        }
        time.sleep(10)  # Wait until BIRD's labs have started.
        for fault, gaps in [(fault, _gaps(fault)) for fault in _FAULTS]:
            print(f"  {_FAULTS[fault]}: five gaps from {min(gaps):.2f} to {max(gaps):.2f} s")
            for protocol in ("babel", "rip"):
                report(
                    "  median",
                    median(gaps),
                    "s",
                    f"BIRD {protocol}",
                    birds[protocol, fault].result(),
                )


def run_protocols() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ring = Path(folder, "ring.yaml")
        ring.write_text(sources.built_in_paths()["ring6"].read_text() + _SAME_TIMERS)
        for fault, name in _FAULTS.items():
            with ThreadPoolExecutor(4) as pool:  # The labs are idle nearly all the time.
                bird = pool.submit(_gaps, fault, ring, daemon="bird")
                ours = {
                    p: pool.submit(_gaps, fault, ring, routing=p) for p in ("nrp", "rip", "ospf")
                }
            for protocol, gaps in ours.items():
                measure = f"{name}, {protocol.upper()}"
                report(measure, median(gaps.result()), "s", "BIRD's OSPF", median(bird.result()))
                print(f"    five gaps from {min(gaps.result()):.2f} to {max(gaps.result()):.2f} s")
