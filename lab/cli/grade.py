"""lab grade."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.harness import sandbox
from lab.check.harness.backends.lab import LabBackend
from lab.check.reports import files
from lab.cli import completion
from lab.cli.common import (
    build_option,
    expose_option,
    json_option,
    periodic_status,
    print_json,
    print_notes,
    progress_bar,
    seed_option,
    selection_options,
    via_option,
)
from lab.common.errors import LabError
from lab.common.text import escape_controls, format_count, join_unique
from lab.grade import lms, overrides, session, similarity, summary, tables, workers
from lab.grade.grader import Grader, require_build_tools
from lab.grade.grades import Grade
from lab.grade.lms.submission import Submission
from lab.grade.result_store import ResultStore
from lab.grade.upload import read_gradebook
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
@click.option(
    "--from",
    "site",
    type=click.Choice(list(lms.SITES), case_sensitive=False),
    help="Where DOWNLOAD comes from. By default, the names of its files tell that.",
)
@click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    help="Grade this student again, and keep everybody else's result. Repeatable.",
)
@click.option(
    "--similar", "compare", is_flag=True, help="List the pairs of submissions that are much alike."
)
@click.option(
    "--starter",
    "starters",
    multiple=True,
    metavar="DIR",
    type=click.Path(exists=True, path_type=Path),
    help="Code that the students were given, which --similar leaves out. Repeatable.",
)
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
    site: str | None,
    only: tuple[str, ...],
    compare: bool,
    starters: tuple[Path, ...],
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
    task = assignments.load(assignment, via, assignments.CheckSelection(parts, without, skip))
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
    if starters and not compare:
        raise click.UsageError("--starter goes with --similar")
    if not cluster and not no_sandbox and (obstacle := LabBackend.unavailable_reason()):
        raise LabError(
            f"no namespace can be made here ({obstacle}), so there is no sandbox; `lab doctor` "
            "has the remedy, or on a machine that you can afford to lose, add --no-sandbox"
        )
    if not cluster:
        require_build_tools(task, build)
    find_similar = similarity.make_finder(starters) if compare else None
    sheet = read_gradebook(gradebook, column, task) if gradebook else None
    users = sheet.canvas_users if sheet else ()
    found, notes = lms.find_submissions(folder, output, site and lms.SITES[site], users)
    book = ResultStore(output)
    click.get_current_context().with_resource(book.locked())
    plan = (
        session.plan_partial_run(found, only, book, task) if only else session.Plan(found, [], [])
    )
    if sheet:
        for submission in plan.all_submissions:
            submission.late = sheet.lateness(submission)
    by_hand, unknown = overrides.read_overrides(output / "overrides.yaml", plan.all_submissions)
    seed = next(s for s in (seed, book.earlier_seed(), secrets.randbelow(10**6)) if s is not None)
    named = [word for word in words or () if word.startswith("/") and os.path.exists(word)]
    hidden = tuple(str(path.resolve()) for path in (folder, output) if path.is_dir())
    walls = sandbox.Sandbox(exposed=(*expose, *named), hidden=hidden)
    grader = Grader(task, walls, build, words, seed, no_sandbox)
    if gone := book.keep_only(submission.name for submission in plan.all_submissions):
        notes.append(
            f"the download no longer has {join_unique(gone)}. Their results and reports are now in "
            f"{book.backup_folder}. To grade some students and keep the rest, use --only"
        )
    print_notes([*notes, *unknown])
    book.back_up_summaries(but=gradebook)

    marks: list[Grade] = []

    def add(mark: Grade) -> None:
        mark.override = by_hand.get(mark.submission.name)
        book.write_reports(mark)
        marks.append(mark)

    _grade_all(plan.to_grade, grader, book, force or bool(only), jobs, cluster, add, as_json)
    for mark in plan.kept:
        add(mark)
    marks.sort(key=lambda mark: mark.submission.name)
    later = [
        *plan.notes,
        *overrides.find_warnings(marks, task.max_score),
        *similarity.report_identical(marks),
    ]
    alike = None
    if find_similar:
        alike, unread = find_similar(marks)
        later += unread
    tables.write_csv(output, task, marks)
    tables.write_workbook(output / "grades.xlsx", task, marks)
    later += sheet.write_upload_files(marks, book) if sheet else []
    print_notes(later)
    notes += [*unknown, *later]
    page = summary.report(task, marks, notes, alike)
    files.write_atomically(output / "class.html", page.encode(errors="replace"))
    if as_json:
        print_json(tables.class_as_json(task, seed, marks, notes, alike))
    else:
        lines = [
            *_closing_lines(marks, alike, seed, output),
            sheet.upload_instructions(output) if sheet else "",
        ]
        click.echo(escape_controls("\n".join(filter(None, lines))))
    if undecided := [mark.submission.name for mark in marks if mark.status == "no verdict"]:
        raise LabError(
            f"{format_count(len(undecided), 'submission')} got no verdict and no row: "
            f"{join_unique(undecided)}; the same command tries again"
        )


def _grade_all(
    found: list[Submission],
    grader: Grader,
    book: ResultStore,
    force: bool,
    jobs: int | None,
    cluster: str | None,
    add: Callable[[Grade], None],
    as_json: bool,
) -> None:
    """Grade the submissions, and show each result as it comes."""
    done = 0
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(progress_bar())
        stack.enter_context(periodic_status(lambda: f"Grading: {done} of {len(found)} are done."))

        def tell(mark: Grade, remark: str) -> None:
            nonlocal done
            add(mark)
            done += 1
            line = f"[{done}/{len(found)}] {_line(mark, remark, grader.assignment)}"
            click.echo(escape_controls(line), err=as_json)
            progress("Grading", done, len(found))

        try:
            pool = _workers(grader, jobs, cluster, stack)
            progress("Grading", 0, len(found))
            session.grade_all(found, grader, book, pool, force, tell)
        except KeyboardInterrupt:
            click.echo("Interrupted; the same command resumes.", err=True)
            raise


def _workers(
    grader: Grader, jobs: int | None, cluster: str | None, stack: contextlib.ExitStack
) -> session.GradeFunction:
    if cluster:
        try:
            from lab.grade.cluster import Cluster
        except ModuleNotFoundError:
            raise LabError("--cluster needs Dask; run `scripts/setup cluster`") from None
        return stack.enter_context(contextlib.closing(Cluster(cluster, grader, print_notes))).grade
    jobs = jobs or _JOBS_PER_CORE * len(os.sched_getaffinity(0))
    return partial(workers.grade_locally, grader.grade, jobs=jobs)


def _line(mark: Grade, remark: str, task: assignments.Assignment) -> str:
    score = mark.status if mark.score is None else f"{mark.score:>5g}/{task.max_score:g}"
    assumed = "".join(f"\n    note: {note}" for note in tables.notes_of(mark))
    late = f"({mark.submission.late})" if mark.submission.late else ""
    words = " ".join(filter(None, [late, remark, mark.reason]))
    return f"{score}  {mark.submission.name}  {words}".rstrip() + assumed


def _closing_lines(
    marks: list[Grade], alike: list[similarity.SimilarPair] | None, seed: int, output: Path
) -> Iterator[str]:
    if alike is not None:
        yield f"{format_count(len(alike), 'pair')} of submissions to read, as they are much alike."
        yield from (f"    {pair}" for pair in alike)
    graded = sum(mark.score is not None for mark in marks)
    rest = f", and {len(marks) - graded} could not be" if graded < len(marks) else ""
    page = output / "class.html"
    yield f"Graded {format_count(graded, 'submission')} with seed {seed}{rest}: see {page}."
