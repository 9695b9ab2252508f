"""This module is the command that `scripts/bench` runs."""

import os
import platform
from collections.abc import Callable
from pathlib import Path

import click

from benchmarks import (
    checker,
    cluster,
    exercises,
    forwarding,
    healing,
    machines,
    reading,
    scale,
    tables,
)

PARTS = {
    "tcp": forwarding.run_tcp,
    "forwarding": forwarding.run,
    "switch": forwarding.run_switch,
    "tables": tables.run,
    "healing": healing.run,
    "protocols": healing.run_protocols,
    "machines": machines.run,
    "checker": checker.run,
    "exercises": exercises.run,
    "cluster": cluster.run,
    "reading": reading.run,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*PARTS, "scale", "class"]))
@click.option(
    "--topology", default="ring:200", show_default=True, help="The topology that `scale` starts."
)
@click.option(
    "--idle", default=30, show_default=True, help="How many seconds `scale` watches an idle lab."
)
@click.option(
    "--solutions",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of PCom solutions, which `class` grades.",
)
def main(parts: tuple[str, ...], topology: str, idle: int, solutions: Path | None) -> None:
    """Run the named benchmarks, or all of them."""
    print(
        f"{len(os.sched_getaffinity(0))} cores, Linux {platform.release()}, "
        f"Python {platform.python_version()}"
    )
    everything: dict[str, Callable[[], None]] = {
        **PARTS,
        "scale": lambda: scale.run(topology, idle),
    }
    if solutions:
        everything["class"] = lambda: checker.run_class(solutions)
    elif "class" in parts:
        raise click.UsageError("`class` needs --solutions")
    for part in parts or everything:
        print(f"\n{part}", flush=True)
        everything[part]()


if __name__ == "__main__":  # Dask's workers import this file, and must not run the benchmarks.
    main()
