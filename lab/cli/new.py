"""lab new."""

from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.starter_files import read_starter_files, write_new_files
from lab.cli.common import language_option
from lab.common.text import escape_controls


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@language_option
@click.option(
    "--assignment",
    type=click.Choice(list(assignments.built_in_paths())),
    help="For teachers: instead of a starter, write a copy of this assignment to change.",
)
def new(folder: Path, language: str, assignment: str | None) -> None:
    """Write a starter for a router of your own."""
    path = assignments.find(assignment) if assignment else None
    files = {path.name: path.read_bytes()} if path else read_starter_files(language)
    write_new_files(folder, files)
    click.echo(f"Wrote {', '.join(files)} in {escape_controls(str(folder))}.")
    if not assignment:
        click.echo(f"There, run: {'make && ' * (language == 'c')}lab check pcom --router ./router")
