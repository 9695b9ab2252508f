"""This module has the command `lab new`."""

import os
from pathlib import Path
from typing import Any

import click

from lab.check import assignment as assignments
from lab.check.starter_files import read_starter_files, write_new_files
from lab.cli import exercises
from lab.cli.common import language_option
from lab.common.errors import LabError
from lab.common.text import escape_controls
from lab.exercise import reader as exercise_files
from lab.exercise.folder import student_files


class _BuiltInOrFile(click.Choice[str]):
    """This type takes the name of a built-in assignment or exercise, or the path of a file."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if os.path.isfile(value) else super().convert(value, param, ctx)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@language_option
@click.option("--switch", is_flag=True, help="Write the starter code for a switch, not a router.")
@click.option(
    "--assignment",
    type=_BuiltInOrFile([*assignments.built_in_paths(), *exercise_files.built_in_paths()]),
    help="With --variant: the exercise to begin, by its name or its file. Without, for teachers: "
    "write a copy of this assignment to edit.",
)
@click.option(
    "--variant",
    metavar="ID",
    help="Write your own network and task for an exercise. ID is your student number or name.",
)
def new(
    folder: Path, language: str, switch: bool, assignment: str | None, variant: str | None
) -> None:
    """Write starter code for your own router or switch, or your network for an exercise.

    The files go into the folder DIR. The code sends and receives frames, but it does nothing with
    them.
    """
    exercise = exercise_files.find(assignment) if assignment else None
    if variant is not None:
        _write_variant(folder, exercise, variant)
        return
    device = "switch" if switch else "router"
    path = (exercise or assignments.find(assignment)) if assignment else None
    files = {path.name: path.read_bytes()} if path else read_starter_files(language, device)
    write_new_files(folder, files)
    place = escape_controls(str(folder)) if folder.parts else "this folder"
    click.echo(f"Wrote {', '.join(files)} in {place}.")
    if exercise:
        click.echo("That is the teacher's file. To do the exercise, add --variant with your id.")
    if not assignment:
        command = f"lab check {'switch' if switch else 'pcom'} --{device} ./{device}"
        if language == "c":
            command = f"make && {command}"
        click.echo(f"To check your {device}, run this in that folder: {command}")


def _write_variant(folder: Path, exercise: Path | None, variant: str) -> None:
    if exercise is None:
        known = ", ".join(exercise_files.built_in_paths())
        raise LabError(f"--variant needs --assignment with an exercise's file, or one of {known}")
    exercises.refuse_options_except(("assignment", "variant"))
    files = student_files(exercises.load_own_format(exercise, variant))
    write_new_files(folder, files)
    click.echo(escape_controls(f"Wrote {', '.join(files)} in {folder}."))
    click.echo("README.md has your task. To start the network, run this in that folder: lab up .")
