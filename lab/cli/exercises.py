"""This module has `lab prove`, and what the other commands do with an exercise."""

import os
import signal
import sys
from collections.abc import Collection
from pathlib import Path

import click

from lab.check.reports import findings, text
from lab.check.results import Result
from lab.cli import completion
from lab.cli.common import print_notes, progress_bar, was_given
from lab.common.errors import LabError
from lab.common.text import escape_controls, format_count, join_unique
from lab.exercise import checking, folder, reader
from lab.exercise.model import Exercise


@click.command()
@click.argument("source", metavar="EXERCISE", shell_complete=completion.assignments)
@click.argument("student_ids", metavar="[ID]...", nargs=-1)
def prove(source: str, student_ids: tuple[str, ...]) -> None:
    """Test an exercise with its solution, for each student's variant.

    The solution must earn every point, and the untouched start must earn none. With no ID, the
    command chooses variants that together have every combination of faults, every value of a list,
    and both ends of each range. The exit status is 1 if any variant fails.
    """
    path = reader.find(source)
    if path is None:
        known = ", ".join(reader.built_in_paths())
        raise LabError(f"{source} is no exercise; give a file with `goals`, or one of {known}")
    load_own_format(path, "1")
    ids = student_ids or reader.ids_for_every_choice(path)
    exercises = [reader.load(path, student_id) for student_id in ids]
    failures = 0
    for exercise in exercises:
        problems = _problems_of(exercise)
        failures += bool(problems)
        click.echo(f"{'FAIL' if problems else 'pass'}  {exercise.variant}")
        for problem in problems:
            click.echo(escape_controls(f"  {problem}"))
    click.echo(f"{len(ids) - failures} of {format_count(len(ids), 'variant')} passed.")
    faults = exercises[0].faults
    if unused := [str(f.line) for f in faults if not any(each.faults[f] for each in exercises)]:
        print_notes([f"some faults were in no variant; their lines: {join_unique(unused)}"])
    sys.exit(1 if failures else 0)


def _problems_of(exercise: Exercise) -> list[str]:
    if exercise.solution is None:
        raise LabError(f"{exercise.path} has no `solution`")
    solved = checking.check_texts(exercise, exercise.solution)
    problems = [
        f"the solution misses {outcome.name}: {' '.join([finding.does, *finding.evidence])}"
        for outcome in solved.outcomes
        for finding in outcome.findings[:1]
    ]
    if problems:
        problems += solved.notes
    untouched = checking.check_texts(exercise, {})
    return problems + [f"the start already earns {o.name}" for o in untouched.outcomes if o.score]


def check(source: str, path: Path) -> Result:
    """Check the work in this folder, for `lab check`."""
    refuse_options_except(("report_format", "output"))
    variant = "" if reader.is_correction(path) else folder.variant_of(Path.cwd(), source)
    exercise = reader.load(path, variant)
    print_notes(exercise.notes)
    for number in (signal.SIGTERM, signal.SIGHUP):  # A link that is down must come up again.
        signal.signal(number, lambda number, _frame: sys.exit(128 + number))
    with progress_bar() as progress:
        has_daemons = any(node.daemon for node in exercise.topology.nodes.values())
        progress(
            "Checking" + (", which may take minutes with daemons" if has_daemons else ""), 0, 0
        )
        lab_name = os.environ.get("LAB_NAME") or "default"
        return checking.check_folder(exercise, Path.cwd(), lab_name)


def print_result(result: Result) -> None:
    for outcome in result.outcomes:
        click.echo(escape_controls(text.verdict_line(outcome, reveal=False)))
    click.echo(f"\n{findings.summary(result, reveal=False)}", nl=False)


def refuse_options_except(allowed: Collection[str]) -> None:
    """Raise an error if the user gave an option that only a program's assignment has."""
    for option in click.get_current_context().command.params:
        name = option.name or ""
        if isinstance(option, click.Option) and name not in allowed and was_given(name):
            raise click.UsageError(f"{option.opts[0]} does not work with an exercise")


def load_own_format(path: Path, student_id: str) -> Exercise:
    """Read an exercise for a command that needs more than a correction file has."""
    if reader.is_correction(path):
        raise LabError(f"{path} is a correction file, which only `lab check` and `lab grade` take")
    return reader.load(path, student_id)
