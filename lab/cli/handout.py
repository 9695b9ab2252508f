"""This module has the command `lab handout`."""

from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.starter_files import read_starter_files, write_new_files
from lab.cli import completion, exercises
from lab.cli.common import language_option, print_notes, selection_options, via_option
from lab.common.text import escape_controls, format_count
from lab.exercise import reader as exercise_files
from lab.handout import templates
from lab.handout.assignment_files import FOLDER, student_copy
from lab.topology.model import IoMethod


@click.command()
@click.argument("assignment_name", metavar="ASSIGNMENT", shell_complete=completion.assignments)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write. No existing file is overwritten.",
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
    assignment_name: str,
    output: Path,
    language: str,
    repository: str | None,
    via: str | None,
    parts: tuple[str, ...],
    without: tuple[str, ...],
    skip: tuple[str, ...],
) -> None:
    """Write the files that students get for an assignment.

    The folder gets a README with the rubric, the assignment without its hidden checks, the starter
    code, and a workflow for GitHub Actions. For an exercise, it gets the file without its solution.
    """
    if exercise := exercise_files.find(assignment_name):
        _write_exercise(exercise, output)
        return
    selection = assignments.CheckSelection(parts, without, skip)
    assignment = assignments.load(assignment_name, via, selection)
    has_starter = assignment.io_method is IoMethod.RAW and not assignment.recipe
    if assignment.routing and not assignment.routing.start_style.takes_arguments:
        has_starter = False
    files = {
        "README.md": templates.render_readme(assignment, language).encode(),
        **student_copy(assignment),
        **(read_starter_files(language, assignment.device) if has_starter else {}),
        templates.WORKFLOW_PATH: templates.render_workflow(assignment, repository).encode(),
        ".gitignore": b"lab-check/\n__pycache__/\n*.o\n",
    }
    write_new_files(output, files)
    click.echo(escape_controls(f"Wrote {', '.join(files)} in {output}."))
    hidden = sum(item.hidden for item in assignment.items)
    notes = []
    if hidden:
        notes.append(f"left out: {format_count(hidden, 'hidden check')}")
    if not has_starter:
        notes.append(f"there is no starter for this kind of {assignment.device}; add your own")
    if python := [name for name in files if name.startswith(FOLDER) and name.endswith(".py")]:
        notes.append(f"students can read all of {', '.join(python)}")
    if not repository:
        notes.append("on GitHub, set the variable LAB_REPOSITORY to the URL of the lab in Git")
    print_notes(notes)


def _write_exercise(path: Path, output: Path) -> None:
    exercises.refuse_options_except(("output",))
    exercise = exercises.load_own_format(path, "1")
    write_new_files(output, {path.name: exercise_files.without_solution(path).encode()})
    click.echo(escape_controls(f"Wrote {path.name} in {output}, without the solution."))
    if exercise.faults:
        print_notes(["students can read its `faults`, and its `start` without the faults"])
