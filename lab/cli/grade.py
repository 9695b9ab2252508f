"""lab grade."""

import os
import secrets
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.bench import sandbox
from lab.check.recipes import RECIPES
from lab.check.results import Result
from lab.cli import completion
from lab.cli.common import expose_option, progress_bar, seed_option, via_option, with_option
from lab.errors import LabError
from lab.grade import gradebook, intake
from lab.grade.grader import Grader
from lab.grade.workers import grade_all
from lab.net.client import requirements
from lab.text import count, printable
from lab.topology.programs import parse_router_option

_JOBS_PER_CORE = 2


@click.command()
@click.argument("assignment", shell_complete=completion.assignments)
@click.argument(
    "folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="For grades.csv and the reports. A second run resumes there.",
)
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    help="Submissions at a time. By default, two for each core.",
)
@click.option(
    "--build",
    metavar="CMD",
    help="A shell command to run in each submission. By default `make`, or the course's way.",
)
@click.option(
    "--router",
    metavar="CMD",
    help="Started as `CMD RTABLE IFACE...`. By default ./router, or by VNS the course's program.",
)
@via_option
@with_option
@seed_option
@expose_option
def grade(
    assignment: str,
    folder: Path,
    output: Path,
    jobs: int | None,
    build: str | None,
    router: str | None,
    via: str | None,
    parts: tuple[str, ...],
    seed: int | None,
    expose: tuple[str, ...],
) -> None:
    """Grade a folder of submissions, each a folder or a zip."""
    task = assignments.load(assignment, via, parts)
    recipe = RECIPES.get(task.via)
    words = parse_router_option(
        (recipe.router if recipe else "./router") if router is None else router
    )
    if recipe and build is None:
        requirements.require(requirements.tools(recipe.tools))
    if folder.resolve() == output.resolve():
        raise LabError("the output needs a folder of its own, apart from the submissions")
    found = intake.find(folder, ignored=output)
    book = gradebook.Gradebook(output)
    seed = next(s for s in (seed, book.earlier_seed(), secrets.randbelow(10**6)) if s is not None)
    named = [word for word in words if word.startswith("/") and os.path.exists(word)]
    walls = sandbox.Sandbox(
        exposed=(*expose, *named), hidden=(str(folder.resolve()), str(output.resolve()))
    )
    grader = Grader(task, book, walls, build, words, seed)
    results: dict[str, Result] = {}
    ungraded: list[str] = []
    try:
        with (
            grade_all(
                grader, found, jobs or _JOBS_PER_CORE * len(os.sched_getaffinity(0))
            ) as graded,
            progress_bar() as progress,
        ):
            progress("Grading", 0, len(found))
            for name, result, earlier, no_verdict in graded:
                if result is None:
                    ungraded.append(name)
                    print(f"{name}: {printable(no_verdict)}", flush=True)
                    continue
                results[name] = result
                remark = " ".join(
                    filter(
                        None, ["(graded earlier)" * earlier, printable(gradebook.reason(result))]
                    )
                )
                print(
                    (
                        f"[{len(results)}/{len(found)}] {result.score:>5g}/{result.max_score:g}  "
                        f"{name}  {remark}"
                    ).rstrip(),
                    flush=True,
                )
                progress("Grading", len(results), len(found))
    except KeyboardInterrupt:
        click.echo("Interrupted; the same command resumes.", err=True)
        raise
    book.write_tables([item.check.name for item in task.items], results)
    click.echo(
        f"Graded {count(len(results), 'submission')} with seed {seed}: "
        f"see {output / 'grades.csv'} and {output / 'reports'}."
    )
    if ungraded:
        raise LabError(
            f"{count(len(ungraded), 'submission')} got no verdict and no row; "
            "the same command tries again"
        )
