import os
import platform
from collections.abc import Callable

import click

from benchmarks import checker, forwarding, healing, reading, scale, tables

PARTS = {
    "forwarding": forwarding.run,
    "tables": tables.run,
    "healing": healing.run,
    "checker": checker.run,
    "reading": reading.run,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*PARTS, "scale"]))
@click.option("--topology", default="ring:200", show_default=True, help="For `scale`.")
@click.option(
    "--idle", default=30, show_default=True, help="Seconds that `scale` watches an idle lab."
)
def main(parts: tuple[str, ...], topology: str, idle: int) -> None:
    """Run the named benchmarks, or all of them."""
    print(
        f"{len(os.sched_getaffinity(0))} cores, Linux {platform.release()}, "
        f"Python {platform.python_version()}"
    )
    everything: dict[str, Callable[[], None]] = {
        **PARTS,
        "scale": lambda: scale.run(topology, idle),
    }
    for part in parts or everything:
        print(f"\n{part}", flush=True)
        everything[part]()


main()
