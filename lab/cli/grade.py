"""This module has the command `lab grade`."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.sandbox import Sandbox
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


@click.command("grade")
@click.argument("assignment_name", metavar="ASSIGNMENT", shell_complete=completion.assignments)
@click.argument("folder", metavar="DOWNLOAD", type=click.Path(exists=True, path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for class.html, the tables and the reports. A second run resumes there.",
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
    help="The site that DOWNLOAD comes from. By default, the file names show it.",
)
@click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    help="Grade this student again, and keep everybody else's result. Repeatable.",
)
@click.option(
    "--similar",
    "compare",
    is_flag=True,
    help="List the pairs of submissions that are very similar.",
)
@click.option(
    "--starter",
    "starters",
    multiple=True,
    metavar="DIR",
    type=click.Path(exists=True, path_type=Path),
    help="Code that the students were given, which --similar leaves out. Repeatable.",
)
@click.option("--force", is_flag=True, help="Also grade the submissions that have not changed.")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    help="How many submissions to grade at a time. By default, three for each core.",
)
@click.option("--cluster", metavar="ADDRESS", help="Grade on the workers of this Dask scheduler.")
@build_option
@click.option(
    "--router",
    metavar="CMD",
    default="./router",
    help="The router is started as `CMD RTABLE IFACE...`. By default, CMD is ./router, "
    "or else the submission's only program.",
)
@click.option(
    "--no-sandbox",
    is_flag=True,
    help="Grade on a machine that allows no namespaces. Submissions then run with no sandbox.",
)
@via_option
@selection_options
@seed_option
@expose_option
@json_option
def grade_class(
    assignment_name: str,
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
    selection = assignments.CheckSelection(parts, without, skip)
    assignment = assignments.load(assignment_name, via, selection)
    source = click.get_current_context().get_parameter_source("router")
    words = None if source is click.core.ParameterSource.DEFAULT else parse_router_option(router)
    if folder.resolve() == output.resolve():
        raise LabError("the output needs a folder of its own, apart from the submissions")
    if cluster and jobs:
        raise click.UsageError("with --cluster, each worker's --nthreads takes the place of --jobs")
    if cluster and no_sandbox:
        raise click.UsageError("a cluster's workers always use the sandbox")
    if column and not gradebook:
        raise click.UsageError("--column needs --gradebook")
    if starters and not compare:
        raise click.UsageError("--starter needs --similar")
    if not cluster and not no_sandbox and (reason := LabBackend.unavailable_reason()):
        raise LabError(
            f"no namespace can be made here ({reason}), so there is no sandbox; `lab doctor` "
            "says how to fix this. Add --no-sandbox only on a machine that submissions may damage"
        )
    if not cluster:
        require_build_tools(assignment, build)
    find_similar = similarity.make_finder(starters) if compare else None
    site_gradebook = read_gradebook(gradebook, column, assignment) if gradebook else None
    users = site_gradebook.canvas_users if site_gradebook else ()
    found, notes = lms.find_submissions(folder, output, site and lms.SITES[site], users)
    store = ResultStore(output)
    click.get_current_context().with_resource(store.locked())
    plan = (
        session.plan_partial_run(found, only, store, assignment)
        if only
        else session.Plan(found, [], [])
    )
    if site_gradebook:
        for submission in plan.all_submissions:
            submission.late = site_gradebook.lateness(submission)
    override_of, unknown = overrides.read_overrides(output / "overrides.yaml", plan.all_submissions)
    seed = next(s for s in (seed, store.earlier_seed(), secrets.randbelow(10**6)) if s is not None)
    named = [word for word in words or () if word.startswith("/") and os.path.exists(word)]
    hidden = tuple(str(path.resolve()) for path in (folder, output) if path.is_dir())
    sandbox = Sandbox(exposed=(*expose, *named), hidden=hidden)
    grader = Grader(assignment, sandbox, build, words, seed, no_sandbox)
    if gone := store.keep_only(submission.name for submission in plan.all_submissions):
        notes.append(
            f"the download no longer has {join_unique(gone)}. Their results and reports are now in "
            f"{store.backup_folder}. To grade some students and keep the rest, use --only"
        )
    print_notes([*notes, *unknown])
    store.back_up_summaries(but=gradebook)

    grades: list[Grade] = []

    def add(grade: Grade) -> None:
        grade.override = override_of.get(grade.submission.name)
        store.write_reports(grade)
        grades.append(grade)

    _grade_all(plan.to_grade, grader, store, force or bool(only), jobs, cluster, add, as_json)
    for grade in plan.kept:
        add(grade)
    grades.sort(key=lambda grade: grade.submission.name)
    later = [
        *plan.notes,
        *overrides.find_warnings(grades, assignment.max_score),
        *similarity.report_identical(grades),
    ]
    similar_pairs = None
    if find_similar:
        similar_pairs, unread = find_similar(grades)
        later += unread
    tables.write_csv(output, assignment, grades)
    tables.write_workbook(output / "grades.xlsx", assignment, grades)
    if site_gradebook:
        later += site_gradebook.write_upload_files(grades, store)
    print_notes(later)
    notes += [*unknown, *later]
    page = summary.report(assignment, grades, notes, similar_pairs)
    files.write_atomically(output / "class.html", page.encode(errors="replace"))
    if as_json:
        print_json(tables.class_as_json(assignment, seed, grades, notes, similar_pairs))
    else:
        lines = [
            *_closing_lines(grades, similar_pairs, seed, output),
            site_gradebook.upload_instructions(output) if site_gradebook else "",
        ]
        click.echo(escape_controls("\n".join(filter(None, lines))))
    if undecided := [grade.submission.name for grade in grades if grade.status == "no verdict"]:
        raise LabError(
            f"{format_count(len(undecided), 'submission')} got no verdict and no row: "
            f"{join_unique(undecided)}; the same command tries again"
        )


def _grade_all(
    found: list[Submission],
    grader: Grader,
    store: ResultStore,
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

        def show(grade: Grade, remark: str) -> None:
            nonlocal done
            add(grade)
            done += 1
            line = f"[{done}/{len(found)}] {_line(grade, remark, grader.assignment)}"
            click.echo(escape_controls(line), err=as_json)
            progress("Grading", done, len(found))

        try:
            pool = _workers(grader, jobs, cluster, stack)
            progress("Grading", 0, len(found))
            session.grade_all(found, grader, store, pool, force, show)
        except KeyboardInterrupt:
            click.echo("Interrupted; the same command resumes.", err=True)
            raise


def _workers(
    grader: Grader, jobs: int | None, cluster: str | None, stack: contextlib.ExitStack
) -> session.GradeFunction:
    """Return the function that grades: on a cluster, or in processes on this machine."""
    if cluster:
        try:
            from lab.grade.cluster import Cluster
        except ModuleNotFoundError:
            raise LabError("--cluster needs Dask; run `scripts/setup cluster`") from None
        return stack.enter_context(contextlib.closing(Cluster(cluster, grader, print_notes))).grade
    jobs = jobs or _JOBS_PER_CORE * len(os.sched_getaffinity(0))
    return partial(workers.grade_locally, grader.grade, jobs=jobs)


def _line(grade: Grade, remark: str, assignment: assignments.Assignment) -> str:
    """Return the line that is printed for one grade, followed by its notes."""
    score = grade.status if grade.score is None else f"{grade.score:>5g}/{assignment.max_score:g}"
    assumed = "".join(f"\n    note: {note}" for note in tables.notes_of(grade))
    late = f"({grade.submission.late})" if grade.submission.late else ""
    words = " ".join(filter(None, [late, remark, grade.reason]))
    return f"{score}  {grade.submission.name}  {words}".rstrip() + assumed


def _closing_lines(
    grades: list[Grade], similar_pairs: list[similarity.SimilarPair] | None, seed: int, output: Path
) -> Iterator[str]:
    if similar_pairs is not None:
        pairs = format_count(len(similar_pairs), "pair")
        yield f"{pairs} of submissions to read, as they are very similar."
        yield from (f"    {pair}" for pair in similar_pairs)
    graded = sum(grade.score is not None for grade in grades)
    rest = f", and {len(grades) - graded} could not be" if graded < len(grades) else ""
    page = output / "class.html"
    yield f"Graded {format_count(graded, 'submission')} with seed {seed}{rest}: see {page}."
