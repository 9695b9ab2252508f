"""lab grade."""

import contextlib
import os
import secrets
from functools import partial
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.harness import sandbox
from lab.check.harness.backends.lab import CheckLab
from lab.check.reports import files
from lab.cli import completion
from lab.cli.common import (
    build_option,
    expose_option,
    json_option,
    print_json,
    print_notes,
    progress_bar,
    seed_option,
    selection_options,
    via_option,
)
from lab.errors import LabError
from lab.grade import session, sites, summary, tables, workers
from lab.grade.gradebook import Gradebook
from lab.grade.grader import Grader, require_build_tools
from lab.grade.marks import Mark, read_overrides
from lab.grade.upload import Sheet
from lab.text import count, printable
from lab.topology.programs import parse_router_option

_JOBS_PER_CORE = 3


@click.command()
@click.argument("assignment", shell_complete=completion.assignments)
@click.argument("folder", metavar="DOWNLOAD", type=click.Path(exists=True, path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="For class.html, the tables and the reports. A second run resumes there.",
)
@click.option(
    "--gradebook",
    metavar="FILE",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Moodle's grading worksheet or Canvas's gradebook. A copy is filled in, for upload.",
)
@click.option("--column", metavar="NAME", help="The column of that file which takes the grades.")
@click.option("--force", is_flag=True, help="Grade again what has not changed, too.")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    help="Submissions at a time. By default, three for each core.",
)
@click.option("--cluster", metavar="ADDRESS", help="Grade on the workers of this Dask scheduler.")
@build_option
@click.option(
    "--router",
    metavar="CMD",
    default="./router",
    help="Started as `CMD RTABLE IFACE...`. By default ./router, or else its only program.",
)
@click.option(
    "--no-sandbox",
    is_flag=True,
    help="Grade where no namespace can be made. Submissions can then do all that their user can.",
)
@via_option
@selection_options
@seed_option
@expose_option
@json_option
def grade(
    assignment: str,
    folder: Path,
    output: Path,
    gradebook: Path | None,
    column: str | None,
    force: bool,
    jobs: int | None,
    cluster: str | None,
    build: str | None,
    router: str,
    no_sandbox: bool,
    via: str | None,
    parts: tuple[str, ...],
    without: tuple[str, ...],
    skip: tuple[str, ...],
    seed: int | None,
    expose: tuple[str, ...],
    as_json: bool,
) -> None:
    """Grade a class.

    DOWNLOAD is the zip or folder that Moodle, Canvas or Gradescope gives, or a folder with a
    folder or an archive for each student.
    """
    task = assignments.load(assignment, via, assignments.Selection(parts, without, skip))
    source = click.get_current_context().get_parameter_source("router")
    words = None if source is click.core.ParameterSource.DEFAULT else parse_router_option(router)
    if folder.resolve() == output.resolve():
        raise LabError("the output needs a folder of its own, apart from the submissions")
    if cluster and jobs:
        raise click.UsageError("with --cluster, each worker's --nthreads takes the place of --jobs")
    if cluster and no_sandbox:
        raise click.UsageError("a cluster's workers always use the sandbox")
    if column and not gradebook:
        raise click.UsageError("--column goes with --gradebook")
    if not cluster and not no_sandbox and (obstacle := CheckLab.obstacle()):
        raise LabError(
            f"no namespace can be made here ({obstacle}), so there is no sandbox; `lab doctor` "
            "has the remedy, or on a machine that you can afford to lose, add --no-sandbox"
        )
    if not cluster:
        require_build_tools(task, build)
    sheet = Sheet(gradebook, column, task) if gradebook else None
    found, assumptions = sites.find(folder, ignored=output)
    book = Gradebook(output)
    overrides, notes = read_overrides(output / "overrides.yaml", found)
    seed = next(s for s in (seed, book.earlier_seed(), secrets.randbelow(10**6)) if s is not None)
    named = [word for word in words or () if word.startswith("/") and os.path.exists(word)]
    hidden = tuple(str(path.resolve()) for path in (folder, output) if path.is_dir())
    walls = sandbox.Sandbox(exposed=(*expose, *named), hidden=hidden)
    grader = Grader(task, walls, build, words, seed, no_sandbox)
    gone = book.keep_only(submission.name for submission in found)
    print_notes([*assumptions, *(f"{name} is gone, and so is its report" for name in gone)])

    marks = []
    try:
        with progress_bar() as progress, contextlib.ExitStack() as stack:
            pool = _workers(grader, jobs, cluster, stack)
            progress("Grading", 0, len(found))
            for mark, remark in session.grade_all(found, grader, book, pool, force):
                mark.override = overrides.get(mark.submission.name)
                marks.append(mark)
                line = f"[{len(marks)}/{len(found)}] {_line(mark, remark, task)}"
                click.echo(printable(line), err=as_json)
                progress("Grading", len(marks), len(found))
    except KeyboardInterrupt:
        click.echo("Interrupted; the same command resumes.", err=True)
        raise
    marks.sort(key=lambda mark: mark.submission.name)
    tables.write_csv(output, task, marks)
    tables.write_workbook(output / "grades.xlsx", task, marks)
    for name in ("upload.csv", "feedback.zip"):  # those of an earlier run would be stale
        if not (gradebook and gradebook.resolve() == (output / name).resolve()):
            (output / name).unlink(missing_ok=True)
    notes += sheet.fill(marks, book) if sheet else []
    files.write(output / "class.html", summary.report(task, marks, notes).encode(errors="replace"))
    print_notes(notes)
    _conclude(marks, task, seed, notes, output, as_json)


def _workers(
    grader: Grader, jobs: int | None, cluster: str | None, stack: contextlib.ExitStack
) -> session.Workers:
    if cluster:
        try:
            from lab.grade.cluster import Cluster
        except ModuleNotFoundError:
            raise LabError("--cluster needs Dask; run `scripts/setup cluster`") from None
        return stack.enter_context(contextlib.closing(Cluster(cluster, grader, print_notes))).grade
    jobs = jobs or _JOBS_PER_CORE * len(os.sched_getaffinity(0))
    return partial(workers.on_this_machine, grader.grade, jobs=jobs)


def _line(mark: Mark, remark: str, task: assignments.Assignment) -> str:
    score = mark.status if mark.score is None else f"{mark.score:>5g}/{task.max_score:g}"
    assumed = "".join(f"\n    note: {note}" for note in tables.assumed(mark))
    words = " ".join(filter(None, [remark, mark.reason]))
    return f"{score}  {mark.submission.name}  {words}".rstrip() + assumed


def _conclude(
    marks: list[Mark],
    task: assignments.Assignment,
    seed: int,
    notes: list[str],
    output: Path,
    as_json: bool,
) -> None:
    if as_json:
        rows = [tables.as_json(mark, task) for mark in marks]
        print_json({"assignment": task.name, "seed": seed, "submissions": rows, "notes": notes})
    else:
        graded = sum(mark.score is not None for mark in marks)
        rest = f", and {len(marks) - graded} could not be" * (graded < len(marks))
        click.echo(
            f"Graded {count(graded, 'submission')} with seed {seed}{rest}: "
            f"see {output / 'class.html'}."
        )
    if undecided := sum(mark.status == "no verdict" for mark in marks):
        raise LabError(
            f"{count(undecided, 'submission')} got no verdict and no row; "
            "the same command tries again"
        )
