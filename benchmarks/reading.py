"""This benchmark times each file reader. Ten times the input should take ten times as long."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import networkx as nx

from benchmarks.common import report
from lab.topology import sources
from router import routefile
from router.wire.address import format_ip


def _yaml(size: int) -> str:
    links = (
        f"- {{ends: [r{n}, r{n // 2}], subnet: {format_ip(0x0A000000 + 4 * n)}/30}}"
        for n in range(1, size)
    )
    return f"routers: [{', '.join(f'r{n}' for n in range(size))}]\nlinks:\n" + "\n".join(links)


def _star(size: int) -> str:
    links = "".join(f"- [h{n}, s]\n" for n in range(size))
    return (
        f"hosts: [{', '.join(f'h{n}' for n in range(size))}]\nswitches: [s]\nrouters: "
        f"[r]\nlinks:\n- {{ends: [r, s], subnet: 10.0.0.0/16}}\n{links}"
    )


def _routes(size: int) -> str:
    return "".join(f"{format_ip(0x0B000000 + 256 * n)}/24 via 10.0.1.2\n" for n in range(20 * size))


def run() -> None:
    ports = [interface.to_port() for interface in sources.load("single").routers[0].interfaces]
    forms: dict[str, Callable[[int], str]] = {
        "tree.yaml": _yaml,
        "lan.yaml": _star,
        "ring.gml": lambda size: "\n".join(nx.generate_gml(nx.cycle_graph(size))),
        "ring.graphml": lambda size: "\n".join(nx.generate_graphml(nx.cycle_graph(size))),
        "routes.txt": _routes,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, write in forms.items():
            path, seconds = Path(folder, name), []
            for size in (900, 900, 9000):  # The first run only loads the reader's modules.
                path.write_text(write(size))
                began = time.process_time()
                routefile.load(path, ports) if name.endswith(".txt") else sources.load(path)
                seconds.append(time.process_time() - began)
            report(
                f"{name}, {path.stat().st_size // 1000} kB",
                seconds[2],
                "s",
                "a tenth of the input",
                seconds[1],
            )
