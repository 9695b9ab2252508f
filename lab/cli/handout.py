"""lab handout."""

from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.starter_files import starter, write_new
from lab.cli import completion
from lab.cli.common import language_option, print_notes, selection_options, via_option
from lab.handout import papers
from lab.handout.copies import FOLDER, open_copy
from lab.text import count, printable
from lab.topology.model import Via


@click.command()
@click.argument("assignment", shell_complete=completion.assignments)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Where the files go. None is overwritten.",
)
@language_option
@click.option(
    "--lab-repository",
    "repository",
    metavar="URL",
    help="Where GitHub Actions clones the lab from. By default, its variable LAB_REPOSITORY.",
)
@via_option
@selection_options
def handout(
    assignment: str,
    output: Path,
    language: str,
    repository: str | None,
    via: str | None,
    parts: tuple[str, ...],
    without: tuple[str, ...],
    skip: tuple[str, ...],
) -> None:
    """Write what students get of an assignment.

    That is the task with its rubric, the assignment without its hidden checks, a starter, and a
    workflow for GitHub Actions.
    """
    task = assignments.load(assignment, via, assignments.Selection(parts, without, skip))
    files = {
        "README.md": papers.readme(task, language).encode(),
        **open_copy(task),
        **(starter(language) if task.via is Via.RAW else {}),
        papers.WORKFLOW: papers.workflow(task, repository).encode(),
        ".gitignore": b"lab-check/\n__pycache__/\n*.o\n",
    }
    write_new(output, files)
    click.echo(printable(f"Wrote {', '.join(files)} in {output}."))
    hidden = sum(item.hidden for item in task.items)
    notes = [f"left out: {count(hidden, 'hidden check')}"] * bool(hidden)
    notes += ["there is no starter for this kind of router; add your own"] * (
        task.via is not Via.RAW
    )
    if python := [name for name in files if name.startswith(FOLDER) and name.endswith(".py")]:
        notes.append(f"students can read all of {', '.join(python)}")
    if not repository:
        notes.append("on GitHub, set the variable LAB_REPOSITORY to the URL of the lab in Git")
    print_notes(notes)
