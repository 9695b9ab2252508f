"""lab new."""

import os
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.errors import LabError
from lab.text import printable

_STARTERS = Path(assignments.__file__).parent / "starters"


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--language",
    type=click.Choice(["python", "c"], case_sensitive=False),
    default="python",
    show_default=True,
)
@click.option(
    "--assignment",
    type=click.Choice(list(assignments.built_in())),
    help="For teachers: instead of a starter, write a copy of this assignment to change.",
)
def new(folder: Path, language: str, assignment: str | None) -> None:
    """Write a starter for a router of your own."""
    source = (
        [assignments.find(assignment)]
        if assignment
        else [p for p in sorted((_STARTERS / language).iterdir()) if p.is_file()]
    )
    if clashes := [path.name for path in source if os.path.lexists(folder / path.name)]:
        raise LabError(f"{folder} already has {', '.join(clashes)}; nothing was written")
    folder.mkdir(parents=True, exist_ok=True)
    for path in source:
        # A checkout made on Windows may have CRLF, which breaks a script's first line.
        (folder / path.name).write_bytes(path.read_bytes().replace(b"\r\n", b"\n"))
        if path.read_bytes().startswith(b"#!"):
            (folder / path.name).chmod(0o755)
    click.echo(f"Wrote {', '.join(path.name for path in source)} in {printable(str(folder))}.")
    if not assignment:
        click.echo(f"There, run: {'make && ' * (language == 'c')}lab check pcom --router ./router")
