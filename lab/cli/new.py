"""This module has the command `lab new`."""

from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.starter_files import read_starter_files, write_new_files
from lab.cli.common import language_option
from lab.common.text import escape_controls


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@language_option
@click.option("--switch", is_flag=True, help="Write the starter code for a switch, not a router.")
@click.option(
    "--assignment",
    type=click.Choice(list(assignments.built_in_paths())),
    help="For teachers: write a copy of this assignment to edit, instead of starter code.",
)
def new(folder: Path, language: str, switch: bool, assignment: str | None) -> None:
    """Write starter code for your own router or switch.

    The code goes into the folder DIR. It sends and receives frames, but it does nothing with them.
    """
    device = "switch" if switch else "router"
    path = assignments.find(assignment) if assignment else None
    files = {path.name: path.read_bytes()} if path else read_starter_files(language, device)
    write_new_files(folder, files)
    place = escape_controls(str(folder)) if folder.parts else "this folder"
    click.echo(f"Wrote {', '.join(files)} in {place}.")
    if not assignment:
        command = f"lab check {'switch' if switch else 'pcom'} --{device} ./{device}"
        if language == "c":
            command = f"make && {command}"
        click.echo(f"To check your {device}, run this in that folder: {command}")
