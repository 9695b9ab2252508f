"""This module has the command `lab grade`."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from lab.check.reports import files
from lab.check.results import NO_SEED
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
from lab.cli.grade_setup import ExerciseSetup, GradeOptions, ProgramSetup
from lab.common.errors import LabError
from lab.common.text import escape_controls, format_count, join_unique
from lab.exercise import reader as exercise_files
from lab.grade import lms, overrides, session, similarity, summary, tables, workers
from lab.grade.grader import BaseGrader
from lab.grade.grades import Grade, Override
from lab.grade.lms.submission import Submission
from lab.grade.result_store import ResultStore
from lab.grade.rubric import Rubric
from lab.grade.upload import read_gradebook
from lab.grade.upload.base import BaseGradebook

_JOBS_PER_CORE = 3
"""One core can serve several jobs, because checks spend most of their time waiting."""
_MAX_PRINTED_NOTES = 4


@dataclasses.dataclass
class _ClassResult:
    """A _ClassResult is everything that `lab grade` reports at its end."""

    rubric: Rubric
    seed: int
    grades: list[Grade]
    notes: list[str]
    similar_pairs: list[similarity.SimilarPair] | None = None
    """This is None without --similar."""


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
    "--switch",
    "router",
    metavar="CMD",
    default="./router",
    help="The router is started as `CMD RTABLE IFACE...`. By default, CMD is ./router, "
    "or else the submission's only program. For a switch, it is ./switch.",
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
def grade_class(**values: Any) -> None:
    """Grade a class.

    ASSIGNMENT may also be an exercise, or a correction file of Kathará's lab checker.

    DOWNLOAD is the zip or folder that Moodle, Canvas or Gradescope gives, or a folder with a
    folder or an archive for each student.
    """
    # Everything that the teacher gave is read first, so that an error in it comes before grading.
    options = GradeOptions(**values)
    _reject_conflicting_options(options)
    path = exercise_files.find(options.assignment_name)
    setup = ExerciseSetup(options, path) if path else ProgramSetup(options)
    rubric = setup.rubric
    gradebook = None
    if options.gradebook:
        gradebook = read_gradebook(options.gradebook, options.column, rubric)
    found, notes = _find_submissions(options, gradebook)
    notes += setup.notes

    store = ResultStore(options.output)
    click.get_current_context().with_resource(store.locked())  # The lock ends with the command.
    plan = _plan_run(found, options.only, store, rubric, gradebook)
    override_of, override_notes = overrides.read_overrides(
        options.output / "overrides.yaml", plan.all_submissions
    )
    grader = setup.make_grader(plan, store.earlier_seed())
    notes += _back_up_missing_submissions(plan, store)
    notes += override_notes
    print_notes(notes)
    store.back_up_summaries(keep=options.gradebook)

    grades = _grade_all(options, plan, grader, store, override_of)

    result = _ClassResult(rubric, grader.seed, grades, notes)
    new_notes = [*plan.notes, *_review_grades(result, setup.find_similar)]
    new_notes += _write_tables(result, store, gradebook)
    print_notes(new_notes)
    result.notes += new_notes
    _report(result, options, gradebook)
    _require_verdicts(grades)


def _reject_conflicting_options(options: GradeOptions) -> None:
    if options.folder.resolve() == options.output.resolve():
        raise LabError("the output needs a folder of its own, apart from the submissions")
    if options.cluster and options.jobs:
        raise click.UsageError("with --cluster, each worker's --nthreads takes the place of --jobs")
    if options.cluster and options.no_sandbox:
        raise click.UsageError("a cluster's workers always use the sandbox")
    if options.column and not options.gradebook:
        raise click.UsageError("--column needs --gradebook")
    if options.starters and not options.compare:
        raise click.UsageError("--starter needs --similar")


def _find_submissions(
    options: GradeOptions, gradebook: BaseGradebook | None
) -> tuple[list[Submission], list[str]]:
    """Return the submissions in the download, and notes on what was assumed."""
    site = lms.SITES[options.site] if options.site else None
    canvas_users = gradebook.canvas_users if gradebook else ()
    return lms.find_submissions(options.folder, options.output, site, canvas_users)


def _plan_run(
    found: list[Submission],
    only: tuple[str, ...],
    store: ResultStore,
    rubric: Rubric,
    gradebook: BaseGradebook | None,
) -> session.Plan:
    """Choose the submissions to grade, and mark those that the gradebook shows as late."""
    for submission in found:
        submission.gradebook_ids = gradebook.ids_of(submission) if gradebook else []
    if only:
        plan = session.plan_partial_run(found, only, store, rubric)
    else:
        plan = session.Plan(to_grade=found, kept=[], notes=[])
    if gradebook:
        for submission in plan.all_submissions:
            submission.late = gradebook.lateness(submission)
            submission.gradebook_ids = gradebook.ids_of(submission)
    return plan


def _back_up_missing_submissions(plan: session.Plan, store: ResultStore) -> list[str]:
    """Move away the results of submissions that are not in the plan. Return a note on any."""
    gone = store.keep_only(submission.name for submission in plan.all_submissions)
    if not gone:
        return []
    return [
        f"the download no longer has {join_unique(gone)}. Their results and reports are now in "
        f"{store.backup_folder}. To grade some students and keep the rest, use --only"
    ]


def _grade_all(
    options: GradeOptions,
    plan: session.Plan,
    grader: BaseGrader,
    store: ResultStore,
    override_of: dict[str, Override],
) -> list[Grade]:
    """Grade the submissions, and show each result as it comes. Return all grades, by name."""
    grades: list[Grade] = []
    total = len(plan.to_grade)

    def add(grade: Grade) -> None:
        grade.override = override_of.get(grade.submission.name)
        store.write_reports(grade)
        grades.append(grade)

    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(progress_bar())
        stack.enter_context(periodic_status(lambda: f"Grading: {len(grades)} of {total} are done."))

        def add_and_show(grade: Grade, remark: str) -> None:
            add(grade)
            line = f"[{len(grades)}/{total}] {_line(grade, remark, grader.rubric)}"
            click.echo(escape_controls(line), err=options.as_json)
            progress("Grading", len(grades), total)

        try:
            grade_function = _workers(grader, options.jobs, options.cluster, stack)
            progress("Grading", 0, total)
            force = options.force or bool(options.only)
            session.grade_all(plan.to_grade, grader, store, grade_function, force, add_and_show)
        except KeyboardInterrupt:
            click.echo("Interrupted; the same command resumes.", err=True)
            raise
    for grade in plan.kept:
        add(grade)
    return sorted(grades, key=lambda grade: grade.submission.name)


def _workers(
    grader: BaseGrader, jobs: int | None, cluster: str | None, stack: contextlib.ExitStack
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


def _line(grade: Grade, remark: str, rubric: Rubric) -> str:
    """Return the line that is printed for one grade, followed by its notes."""
    score = grade.status if grade.score is None else f"{grade.score:>5g}/{rubric.max_score:g}"
    notes = [f"note: {note}" for note in tables.notes_of(grade)]
    if len(notes) > _MAX_PRINTED_NOTES + 1:
        more = len(notes) - _MAX_PRINTED_NOTES
        notes[_MAX_PRINTED_NOTES:] = [f"class.html has {more} more notes"]
    late = f"({grade.submission.late})" if grade.submission.late else ""
    words = " ".join(filter(None, [late, remark, grade.reason]))
    return "\n    ".join([f"{score}  {grade.submission.name}  {words}".rstrip(), *notes])


def _review_grades(result: _ClassResult, find_similar: similarity.Finder | None) -> list[str]:
    """Return notes on doubtful overrides and equal submissions, and set `result.similar_pairs`."""
    notes = overrides.find_warnings(result.grades, result.rubric.max_score)
    notes += similarity.report_identical(result.grades)
    if find_similar:
        result.similar_pairs, similarity_notes = find_similar(result.grades)
        notes += similarity_notes
    return notes


def _write_tables(
    result: _ClassResult, store: ResultStore, gradebook: BaseGradebook | None
) -> list[str]:
    """Write the tables of grades, and the files to upload. Return the notes on the upload."""
    tables.write_csv(store.folder, result.rubric, result.grades)
    tables.write_workbook(store.folder / "grades.xlsx", result.rubric, result.grades)
    return gradebook.write_upload_files(result.grades, store) if gradebook else []


def _report(result: _ClassResult, options: GradeOptions, gradebook: BaseGradebook | None) -> None:
    """Write class.html, and print the closing lines or the JSON."""
    rubric, grades, notes = result.rubric, result.grades, result.notes
    page = summary.report(rubric, grades, notes, result.similar_pairs)
    page_path = options.output / "class.html"
    files.write_atomically(page_path, page.encode(errors="replace"))
    if options.as_json:
        print_json(tables.class_as_json(rubric, result.seed, grades, notes, result.similar_pairs))
        return
    lines = list(_closing_lines(result, page_path))
    if gradebook:
        lines.append(gradebook.upload_instructions(options.output))
    click.echo(escape_controls("\n".join(lines)))


def _closing_lines(result: _ClassResult, page: Path) -> Iterator[str]:
    if result.similar_pairs is not None:
        pairs = format_count(len(result.similar_pairs), "pair")
        yield f"Found {pairs} of very similar submissions."
        yield from (f"    {pair}" for pair in result.similar_pairs)
    graded = sum(grade.score is not None for grade in result.grades)
    not_graded = len(result.grades) - graded
    rest = f", and {not_graded} could not be" if not_graded else ""
    seed = "" if result.seed == NO_SEED else f" with seed {result.seed}"
    yield f"Graded {format_count(graded, 'submission')}{seed}{rest}: see {page}."
    if doubtful := [grade.submission.name for grade in result.grades if grade.submission.doubt]:
        yield f"Look at the variants of {join_unique(doubtful)}."


def _require_verdicts(grades: list[Grade]) -> None:
    if undecided := [grade.submission.name for grade in grades if grade.status == "no verdict"]:
        raise LabError(
            f"{format_count(len(undecided), 'submission')} got no verdict and no row: "
            f"{join_unique(undecided)}; the same command tries again"
        )
