"""lab check, grade and new."""

import fnmatch
import os
import secrets
import shutil
import sys
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check import files, formats, gradebook, grading, sandbox, submissions
from lab.check.results import Outcome, Result
from lab.check.runner import Runner
from lab.cli.common import print_table, progress_bar
from lab.errors import LabError, suggest
from lab.net import commands
from lab.text import count, printable
from lab.topology.model import KERNEL
from lab.topology.programs import parse_command

_STARTERS = Path(assignments.__file__).parent / "starters"
_seed_option = click.option(
    "--seed", type=click.IntRange(0), help="Repeat the inputs of an earlier run."
)
_expose_option = click.option(
    "--expose",
    multiple=True,
    type=click.Path(exists=True, resolve_path=True),
    help="Also let the router read this path, such as a toolchain in your home. Repeatable.",
)


def _words(command: str) -> tuple[str, ...]:
    try:
        return parse_command(command)
    except ValueError as error:
        raise LabError(f"--router: {error}") from None


def _program(router: str | None, expose: tuple[str, ...]) -> tuple[str, ...]:
    if router is None:
        return sandbox.Sandbox().wrap([*commands.our_router(), "--rtable"])
    words, here = _words(router), os.getcwd()
    if words == KERNEL:
        return KERNEL
    commands.require_program(words, here)
    return sandbox.Sandbox.around_own(words, here, expose).wrap(words)


@click.command()
@click.argument("assignment")
@click.option(
    "--router",
    metavar="CMD",
    help="Started as `CMD RTABLE IFACE...`; or `kernel`. By default, the lab's own router.",
)
@click.option(
    "-k",
    "pattern",
    metavar="PATTERN",
    help="Only the checks whose names contain this. * matches anything, "
    "and a comma separates alternatives.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(list(formats.FORMATS)),
    default="text",
    help="json is Gradescope's results.json.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the results to this file.",
)
@click.option(
    "--captures",
    type=click.Path(file_okay=False, path_type=Path),
    default="lab-check",
    show_default=True,
    help="Where each failure's pcap goes.",
)
@click.option("--reveal", is_flag=True, help="Show hidden checks in full.")
@click.option("--list", "only_list", is_flag=True, help="List the checks, and run none.")
@_seed_option
@_expose_option
def check(
    assignment: str,
    router: str | None,
    pattern: str | None,
    form: str,
    output: Path | None,
    captures: Path,
    reveal: bool,
    only_list: bool,
    seed: int | None,
    expose: tuple[str, ...],
) -> None:
    """Check one router against an assignment.

    ASSIGNMENT is pcom, ipv4, nrp or a file. The exit status is 0 only on full marks.
    """
    task = assignments.load(assignment)
    items = task.items
    if pattern is not None:
        globs = [f"*{word.strip().lower().replace('_', '-')}*" for word in pattern.split(",")]
        items = [
            item
            for item in items
            if any(fnmatch.fnmatchcase(item.check.name, glob) for glob in globs)
        ]
        if not items:
            raise LabError(
                f"no check matches {pattern!r}; "
                f"{suggest(pattern, (i.check.name for i in task.items if not i.hidden))}"
            )
    if only_list:
        return print_table(
            ["CHECK", "POINTS", ""],
            (
                (i.check.name, f"{i.points:g}", i.check.description)
                for i in items
                if reveal or not i.hidden
            ),
        )
    if output and not os.access(output.parent, os.W_OK) and not output.exists():
        raise LabError(f"cannot write {output}: its folder is missing or not writable")
    is_device = bool(
        output and output.exists() and (not output.is_file() or output.is_relative_to("/dev"))
    )
    talkative = form == "text" or output is not None

    def show(outcome: Outcome) -> None:
        line = formats.verdict_line(outcome, reveal)
        click.echo(click.style(line[:4], fg="green" if outcome.passed else "red") + line[4:])

    program = _program(router, expose)
    with Runner() as runner:
        result = runner.run(
            task,
            items,
            program,
            secrets.randbelow(10**6) if seed is None else seed,
            show if talkative else lambda _: None,
        )
    try:
        files.save_captures(result, captures, reveal)
    except (LabError, OSError) as error:  # the verdict matters more
        click.echo(f"note: no captures were saved: {printable(str(error))}", err=True)
    report = formats.FORMATS[form](result, reveal)
    click.echo(f"\n{formats.conclusion(result, reveal)}" if talkative else report, nl=False)
    if output:
        output.write_text(report) if is_device else files.write(output, report.encode())
    sys.exit(0 if result.passed else 1)


@click.command()
@click.argument("assignment")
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
    help="Submissions at a time. By default, one for each core.",
)
@click.option(
    "--build",
    metavar="CMD",
    help="A shell command to run in each submission. By default, `make` if there is a Makefile.",
)
@click.option(
    "--router",
    metavar="CMD",
    default="./router",
    show_default=True,
    help="Started as `CMD RTABLE IFACE...`.",
)
@_seed_option
@_expose_option
def grade(
    assignment: str,
    folder: Path,
    output: Path,
    jobs: int | None,
    build: str | None,
    router: str,
    seed: int | None,
    expose: tuple[str, ...],
) -> None:
    """Grade a folder of submissions, each a folder or a zip."""
    task, words = assignments.load(assignment), _words(router)
    if folder.resolve() == output.resolve():
        raise LabError("the output needs a folder of its own, apart from the submissions")
    found = submissions.find(folder, ignored=output)
    book = gradebook.Gradebook(output)
    seed = next(s for s in (seed, book.earlier_seed(), secrets.randbelow(10**6)) if s is not None)
    named = [word for word in words if word.startswith("/") and os.path.exists(word)]
    walls = sandbox.Sandbox(
        exposed=(*expose, *named), hidden=(str(folder.resolve()), str(output.resolve()))
    )
    grader = grading.Grader(task, book, walls, build, words, seed)
    results: dict[str, Result] = {}
    try:
        with (
            grading.grade_all(grader, found, jobs or len(os.sched_getaffinity(0))) as graded,
            progress_bar() as progress,
        ):
            progress("Grading", 0, len(found))
            for name, result, earlier in graded:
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
        shutil.copyfile(path, folder / path.name)
        if path.read_bytes().startswith(b"#!"):
            (folder / path.name).chmod(0o755)
    click.echo(f"Wrote {', '.join(path.name for path in source)} in {printable(str(folder))}.")
    if not assignment:
        click.echo(f"There, run: {'make && ' * (language == 'c')}lab check pcom --router ./router")
