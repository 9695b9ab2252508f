"""lab check."""

import dataclasses
import os
import secrets
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.assignment import AssignmentItem
from lab.check.courses import BUILD_RECIPES
from lab.check.harness import sandbox
from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.timeouts import NoVerdict
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.reports import FORMAT_OF_SUFFIX, FORMATS, files, last_run, text
from lab.check.results import Outcome, Result
from lab.check.run import parallel, sanitizer
from lab.check.run.runner import NO_PRIVILEGES_NOTE, Job, ProcessRunner
from lab.cli import completion
from lab.cli import watch as watching
from lab.cli.common import (
    expose_option,
    print_json,
    print_notes,
    print_table,
    seed_option,
    selection_options,
    via_option,
)
from lab.common.errors import LabError
from lab.common.text import escape_controls
from lab.grade.submission_files import MAKEFILES, SubmissionFiles, SubmissionRejected
from lab.net.channel import command_lines
from lab.topology.model import KERNEL_PROGRAM, IoMethod
from lab.topology.programs import VIA_NEEDS_A_PROGRAM, parse_router_option

_COLOURS = {"pass": "green", "skip": "yellow", "FAIL": "red"}


@click.command()
@click.argument("assignment", shell_complete=completion.assignments)
@click.option(
    "--router",
    metavar="CMD",
    help="Started as `CMD RTABLE IFACE...`; or `kernel`. By default the lab's own router, "
    "or by VNS the course's program.",
)
@via_option
@selection_options
@click.option(
    "-k",
    "pattern",
    metavar="PATTERN",
    help="Only the checks whose names contain this. * matches anything, "
    "and a comma separates alternatives.",
)
@click.option("--first", is_flag=True, help="Stop at the first finding.")
@click.option(
    "--failed", is_flag=True, help="Only the checks that failed last time, with the same packets."
)
@click.option(
    "--watch",
    is_flag=True,
    help="Build and check again each time that a file here is saved, failed checks first.",
)
@click.option(
    "--debug",
    is_flag=True,
    help="Run one check with no time limits and no sandbox, and the router on this terminal.",
)
@click.option(
    "--sanitize",
    is_flag=True,
    help="Also build a copy of this folder with AddressSanitizer, "
    "to name memory errors in C and C++.",
)
@click.option(
    "--build",
    metavar="CMD",
    default="make",
    show_default=True,
    help="How --sanitize and --watch build.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(list(FORMATS)),
    default="text",
    help="json is Gradescope's results.json; html is one page, with each failure drawn. "
    "With -o, the file's suffix chooses by default.",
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
    help="Where each failure's pcap goes, and the list for --failed.",
)
@click.option("--reveal", is_flag=True, help="Show hidden checks in full.")
@click.option("--list", "only_list", is_flag=True, help="List the checks, and run none.")
@click.option(
    "--no-sandbox",
    is_flag=True,
    help="Use Unix sockets for wires, as it does by itself where no namespace can be made.",
)
@seed_option
@expose_option
def check(
    assignment: str,
    router: str | None,
    via: str | None,
    parts: tuple[str, ...],
    without: tuple[str, ...],
    skip: tuple[str, ...],
    pattern: str | None,
    first: bool,
    failed: bool,
    watch: bool,
    debug: bool,
    sanitize: bool,
    build: str,
    form: str,
    output: Path | None,
    captures: Path,
    reveal: bool,
    only_list: bool,
    no_sandbox: bool,
    seed: int | None,
    expose: tuple[str, ...],
) -> None:
    """Check one router against an assignment.

    ASSIGNMENT is pcom, sr, cs640, cs640-rip, ipv4, nrp, rip or a file. The exit status is 0 on
    full marks, 1 if points were lost, and 2 if there is no verdict.
    """
    task = assignments.load(
        assignment,
        IoMethod.RAW.value if router == KERNEL_PROGRAM[0] else via,
        assignments.CheckSelection(parts, without, skip),
    )
    source = click.get_current_context().get_parameter_source("form")
    if output and source is click.core.ParameterSource.DEFAULT and not only_list:
        form = FORMAT_OF_SUFFIX.get(output.suffix.lower(), form)
    if recipe := BUILD_RECIPES.get(task.io_method):
        router, build = router or recipe.router, recipe.build if build == "make" else build
    items, last = _matching(task.items, pattern, exactly=debug), last_run.read(captures, task.name)
    if failed:
        if last is None:
            raise LabError(f"--failed needs an earlier run of {task.name} in this folder")
        items = [item for item in items if item.check.name in last.failed]
        if not items:
            return click.echo("No such check failed last time.", err=True)
    if only_list:
        return _list([item for item in items if reveal or not item.hidden], form)
    if output and not os.access(output.parent, os.W_OK) and not output.exists():
        raise LabError(f"cannot write {output}: its folder is missing or not writable")
    if seed is None:
        seed = last.seed if last and (failed or debug) else secrets.randbelow(10**6)
    obstacle = None if no_sandbox else LabBackend.unavailable_reason()
    if obstacle:
        print_notes([f"no namespace can be made here ({obstacle}), so {NO_PRIVILEGES_NOTE}"])

    def new_job() -> tuple[Job, str]:
        words, walls, program = _program(router, expose, task)
        return Job(task, words, walls, seed, no_sandbox or obstacle is not None), program

    if debug and watch:
        raise click.UsageError("--debug and --watch do not go together")
    if debug:
        workarounds = last.workarounds if last else Workarounds()
        return _debug(new_job()[0], items[:1] if failed else items, workarounds, reveal)

    def run(on_each: Callable[[], None] = lambda: None) -> Result:
        def show(outcome: Outcome) -> None:
            on_each()
            if form == "text" or output:
                line = text.verdict_line(outcome, reveal)
                click.echo(click.style(line[:4], fg=_COLOURS[outcome.verdict]) + line[4:])

        (job, program), earlier = new_job(), last_run.read(captures, task.name)
        urgent = earlier.failed if earlier and watch else ()
        result, workarounds = parallel.run_checks(job, items, show, first, urgent)
        result.program = program
        result.notes += [NO_PRIVILEGES_NOTE] if job.unprivileged else []
        if sanitize:
            print_notes(filter(None, [_sanitize(job, build, items, workarounds, result)]))
        try:
            # A page links to the captures from its own folder.
            link = os.path.relpath(captures, output.parent) if output and form == "html" else None
            files.save_captures(result, captures, reveal, Path(link) if link else None)
            last_run.write(captures, result, workarounds, earlier)
        except (LabError, OSError) as error:  # the verdict matters more
            print_notes([f"no captures were saved: {error}"])
        _report(result, form, output, reveal)
        return result

    if watch:
        needs_no_build = build == "make" and not any(map(os.path.isfile, MAKEFILES))
        watching.watch("" if needs_no_build else build, run, [captures, *filter(None, [output])])
    sys.exit(0 if run().passed else 1)


def _report(result: Result, form: str, output: Path | None, reveal: bool) -> None:
    talkative = form == "text" or output is not None
    if result.stalled:  # no file and no program may get a score, but a person can use the findings
        click.echo(f"\n{text.format_conclusion(result, reveal)}", nl=False, err=not talkative)
        raise NoVerdict(result.stalled)
    report = FORMATS[form](result, reveal)
    click.echo(f"\n{text.format_conclusion(result, reveal)}" if talkative else report, nl=False)
    if output:
        is_device = output.exists() and (not output.is_file() or output.is_relative_to("/dev"))
        output.write_text(report, "utf-8") if is_device else files.write_atomically(
            output, report.encode()
        )


def _matching(
    items: list[AssignmentItem], pattern: str | None, exactly: bool
) -> list[AssignmentItem]:
    """With `exactly`, a check's whole name means that check alone."""
    found = assignments.filter_by_name(items, pattern) if pattern else items
    name = (pattern or "").strip().lower().replace("_", "-")
    return [item for item in found if exactly and item.check.name == name] or found


def _list(items: Sequence[AssignmentItem], form: str) -> None:
    if form == "json":
        return print_json(
            [
                {"name": i.check.name, "points": i.points, "description": i.check.description}
                | {"part": i.part, "hidden": i.hidden, "reference": i.check.reference}
                for i in items
            ]
        )
    if form != "text":
        raise LabError(f"--list can print text or json, not {form}")
    rows = ((i.check.name, f"{i.points:g}", i.check.description) for i in items)
    return print_table(["CHECK", "POINTS", ""], rows)


def _options_for_ours(task: assignments.Assignment) -> list[str]:
    """With no use for NRP, it need not spend its time announcing a table of 64,000 routes."""
    if task.rip:
        return command_lines.rip_arguments(task.rip)
    is_static = all(i.check.is_built_in and not i.check.name.startswith("nrp") for i in task.items)
    return ["--no-nrp"] * (is_static and task.table_style != "empty")


def _program(
    router: str | None, expose: tuple[str, ...], task: assignments.Assignment
) -> tuple[tuple[str, ...], Sandbox, str]:
    """The command, its sandbox, and what it is in words."""
    if router is None and task.io_method is not IoMethod.RAW:
        raise LabError(f"{VIA_NEEDS_A_PROGRAM}; add --router")
    if router is None:
        hint = "--router ./router" if os.path.isfile("router") else "--router CMD"
        ours = (*command_lines.builtin_router(), *_options_for_ours(task), "--rtable")
        return (
            ours,
            Sandbox(with_builtin_router=True),
            f"the lab's own router, not yours; for yours, add `{hint}`",
        )
    words, here = parse_router_option(router), os.getcwd()
    if words == KERNEL_PROGRAM:
        return KERNEL_PROGRAM, Sandbox(), "Linux's own forwarding"
    command_lines.require_program(words, here)
    return words, Sandbox.for_user_command(words, here, expose), shlex.join(words)


def _debug(
    job: Job, items: Sequence[AssignmentItem], workarounds: Workarounds, reveal: bool
) -> None:
    if len(items) != 1 or (items[0].hidden and not reveal):
        raise LabError(
            "--debug runs one check that is not hidden: name it with -k, or use --failed"
        )
    if (
        items[0].check.on_network
        or job.command == KERNEL_PROGRAM
        or job.assignment.io_method is not IoMethod.RAW
    ):
        raise LabError(
            "--debug needs a program with raw sockets, and a check of one router; otherwise "
            "use `lab up` and `lab exec`"
        )
    with ProcessRunner(job) as runner:
        outcome = runner.debug(
            items[0],
            workarounds,
            lambda step: click.echo(f"[check] {escape_controls(step)}", err=True),
        )
    click.echo(f"\n{text.verdict_line(outcome, reveal)}\n{outcome.details}".rstrip())
    sys.exit(0 if outcome.passed else 1)


def _sanitize(
    job: Job, build: str, items: Sequence[AssignmentItem], workarounds: Workarounds, result: Result
) -> str:
    """Return why it could not be done, or nothing. The user's own folder is not touched."""
    try:
        contents = SubmissionFiles(Path.cwd())
        with ProcessRunner(
            dataclasses.replace(job, sandbox=Sandbox(exposed=job.sandbox.exposed))
        ) as runner:
            contents.unpack(runner.backend.submission_folder, sandbox.submission_uid())
            if not sanitizer.has_c_sources(runner.backend.submission_folder):
                return "--sanitize is for C and C++, and this folder has neither"
            return sanitizer.add_findings(runner, build, items, workarounds, result)
    except SubmissionRejected as error:
        return f"this folder was not built with sanitizers: {error}"
