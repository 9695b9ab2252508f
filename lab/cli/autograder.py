"""This module has the command `lab autograder`."""

import secrets
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.reports import files
from lab.cli import completion
from lab.cli.common import build_option, seed_option, selection_options, via_option
from lab.common.errors import LabError
from lab.common.text import escape_controls
from lab.exercise import reader as exercise_files
from lab.handout.autograder import build_zip
from lab.topology.programs import parse_router_option


@click.command()
@click.argument("assignment_name", metavar="ASSIGNMENT", shell_complete=completion.assignments)
@click.option(
    "-o",
    "--output",
    metavar="FILE.zip",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file to upload. It has the hidden checks, so keep it from students.",
)
@build_option
@click.option(
    "--router",
    "--switch",
    "router",
    metavar="CMD",
    help="The router is started as `CMD RTABLE IFACE...`. By default, CMD is ./router, "
    "or else the submission's only program. For a switch, it is ./switch.",
)
@via_option
@selection_options
@seed_option
def autograder(
    assignment_name: str,
    output: Path,
    build: str | None,
    router: str | None,
    via: str | None,
    parts: tuple[str, ...],
    without: tuple[str, ...],
    skip: tuple[str, ...],
    seed: int | None,
) -> None:
    """Write an autograder for Gradescope.

    It builds and checks each submission as `lab grade --no-sandbox` does, as a user who can
    neither read the checks nor write the results.
    """
    if exercise_files.find(assignment_name):
        raise LabError(
            "an exercise needs namespaces, which Gradescope does not allow; "
            "export the submissions, and give them to `lab grade`"
        )
    selection = assignments.CheckSelection(parts, without, skip)
    assignment = assignments.load(assignment_name, via, selection)
    if router is not None:
        parse_router_option(router)  # This reports a bad command now, and not in Gradescope.
    seed = secrets.randbelow(10**6) if seed is None else seed
    files.write_atomically(output, build_zip(assignment, build, router, seed))
    click.echo(
        escape_controls(
            f"Wrote {output}, with seed {seed}. In Gradescope, give the autograder "
            f"{assignment.max_score:g} points, and a base image with Ubuntu 22.04 or later."
        )
    )
