"""This module has the command `lab check`."""

import dataclasses
import os
import secrets
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

import click

from lab.check import assignment as assignments
from lab.check.assignment import AssignmentItem
from lab.check.harness import sandbox
from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.timeouts import NoVerdict
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.reports import FORMAT_OF_SUFFIX, FORMATS, files, last_run, text
from lab.check.results import Outcome, Result
from lab.check.run import parallel, sanitizer
from lab.check.run.runner import NO_PRIVILEGES_NOTE, Job, ProcessRunner
from lab.cli import completion, exercises
from lab.cli.common import (
    expose_option,
    print_json,
    print_notes,
    print_table,
    seed_option,
    selection_options,
    via_option,
    was_given,
)
from lab.cli.watch import check_on_each_save
from lab.common.errors import LabError
from lab.common.text import escape_controls
from lab.exercise import reader as exercise_files
from lab.grade.submission_files import MAKEFILES, SubmissionFiles, SubmissionRejected
from lab.net.channel import command_lines
from lab.protocols import support_for
from lab.topology.model import KERNEL_PROGRAM, IoMethod
from lab.topology.programs import VIA_NEEDS_A_PROGRAM, parse_router_option
from lab.topology.routing import RoutingMode
from router import registry
from router.linux import protocol_options

_COLOURS = {"pass": "green", "skip": "yellow", "FAIL": "red"}
_DEFAULT_BUILD = "make"
_SEED_LIMIT = 10**6
_NOTHING_FAILED = "None of these checks failed last time, so there is nothing to run."


@click.command()
@click.argument("assignment_name", metavar="ASSIGNMENT", shell_complete=completion.assignments)
@click.option(
    "--router",
    "--switch",
    "router",
    metavar="CMD",
    help="The router to check. It is started as `CMD RTABLE IFACE...`, where RTABLE is a route "
    "file. `kernel` checks Linux's own forwarding. By default, the lab's own router is checked, "
    "or the course's usual program if it has one. The same goes for a switch, which gets its "
    "configuration in place of RTABLE.",
)
@click.option(
    "--routing",
    metavar="NAME|FILE.py",
    help="For a routing assignment: check the lab's own router with this protocol, or with your "
    "own protocol in a file.",
)
@via_option
@selection_options
@click.option(
    "-k",
    "pattern",
    metavar="PATTERN",
    help="Run only the checks whose names contain PATTERN. A * matches any text, "
    "and commas separate several patterns.",
)
@click.option("--first", is_flag=True, help="Stop at the first check that fails.")
@click.option(
    "--failed",
    is_flag=True,
    help="Run only the checks that failed last time, with the same packets.",
)
@click.option(
    "--watch",
    is_flag=True,
    help="Build and check again each time that you save a file in this folder. "
    "The checks that failed run first.",
)
@click.option(
    "--debug",
    is_flag=True,
    help="Run one check with no time limits and no sandbox. The router uses this terminal, "
    "so you can run it in a debugger.",
)
@click.option(
    "--sanitize",
    is_flag=True,
    help="Also build a copy of this folder with AddressSanitizer, "
    "to find memory errors in C and C++.",
)
@click.option(
    "--build",
    metavar="CMD",
    default=_DEFAULT_BUILD,
    show_default=True,
    help="The shell command that builds your router, for --sanitize and --watch.",
)
@click.option(
    "--format",
    "report_format",
    type=click.Choice(list(FORMATS)),
    default="text",
    help="The format of the results. json is Gradescope's results.json. html is one page with "
    "a diagram of each failure. With -o, the file's suffix gives the default.",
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
    help="The folder for a pcap file of each failure, and for the list that --failed reads.",
)
@click.option("--reveal", is_flag=True, help="Show the names and details of hidden checks.")
@click.option("--list", "only_list", is_flag=True, help="List the checks without running them.")
@click.option(
    "--no-sandbox",
    is_flag=True,
    help="Use no sandbox, and use Unix sockets as links. This is automatic on a machine "
    "that allows no namespaces.",
)
@seed_option
@expose_option
def check(
    assignment_name: str,
    router: str | None,
    routing: str | None,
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
    report_format: str,
    output: Path | None,
    captures: Path,
    reveal: bool,
    only_list: bool,
    no_sandbox: bool,
    seed: int | None,
    expose: tuple[str, ...],
) -> None:
    """Check one router or switch against an assignment.

    For a router, ASSIGNMENT is pcom, sr, cs640, cs640-rip, ipv4, nrp or rip. For a switch, it is
    switch, rl, rl-2025 or cs640-switch. For any routing protocol, it is routing, peking or mospf.
    For a network that you configure, it is an exercise, such as static-routes.
    It can also be a file. The exit status is 0 if the program
    gets all the points, and 1 if it loses points. It is 2 if the checker could not reach a fair
    result.
    """
    if exercise := exercise_files.find(assignment_name):
        _check_exercise(assignment_name, exercise, report_format, output)
    assignment = assignments.load(
        assignment_name,
        IoMethod.RAW.value if router == KERNEL_PROGRAM[0] else via,
        assignments.CheckSelection(parts, without, skip),
    )
    if output and not only_list:
        report_format = _format_for_file(output, report_format)
    router, build = _apply_course_defaults(assignment, router, build)
    protocols = _chosen_protocols(assignment, routing, router)

    items = _filter_items(assignment.items, pattern, prefer_exact=debug)
    previous = last_run.read(captures, assignment.name)
    if failed:
        items = _failed_last_time(items, previous, assignment.name)
        if not items:
            click.echo(_NOTHING_FAILED, err=True)
            return
    if only_list:
        _print_checks([item for item in items if reveal or not item.hidden], report_format)
        return

    if output:
        _require_writable(output)
    if seed is None:
        seed = _choose_seed(previous, repeat_last_run=failed or debug)
    unprivileged = no_sandbox or _warn_if_no_namespaces()
    if debug and watch:
        raise click.UsageError("you cannot use --debug together with --watch")

    request = _CheckRequest(
        assignment=assignment,
        items=items,
        router=router,
        protocols=protocols,
        expose=expose,
        seed=seed,
        unprivileged=unprivileged,
        stop_at_first=first,
        failed_first=watch,
        sanitize=sanitize,
        build=build,
        report_format=report_format,
        output=output,
        captures=captures,
        reveal=reveal,
    )
    if debug:
        _debug(request, items[:1] if failed else items, previous)
    if watch:
        _watch(request)
    sys.exit(0 if request.run().passed else 1)


@dataclasses.dataclass(frozen=True)
class _CheckRequest:
    """A _CheckRequest holds the options of one `lab check`. With --watch, it runs many times."""

    assignment: assignments.Assignment
    items: Sequence[AssignmentItem]
    router: str | None
    protocols: RoutingMode | None
    expose: tuple[str, ...]
    seed: int
    unprivileged: bool
    stop_at_first: bool
    failed_first: bool
    sanitize: bool
    build: str
    report_format: str
    output: Path | None
    captures: Path
    reveal: bool

    @property
    def prints_text(self) -> bool:
        """This is true unless standard output is needed for a report in another format."""
        return self.report_format == "text" or self.output is not None

    def make_job(self) -> tuple[Job, str]:
        """Return the job for the checker, and a description of the router that it checks."""
        if self.protocols:
            command, router_sandbox, description = _resolve_protocols(self.protocols, self.expose)
        else:
            command, router_sandbox, description = _resolve_router(
                self.router, self.expose, self.assignment
            )
        job = Job(self.assignment, command, router_sandbox, self.seed, self.unprivileged)
        return job, description

    def run(self, after_each_check: Callable[[], None] = lambda: None) -> Result:
        """Run the checks, print each verdict as it comes, and then report the result."""

        def on_outcome(outcome: Outcome) -> None:
            after_each_check()
            if self.prints_text:
                verdict = click.style(outcome.verdict, fg=_COLOURS[outcome.verdict])
                line = text.verdict_line(outcome, self.reveal)
                click.echo(verdict + line.removeprefix(outcome.verdict))

        job, description = self.make_job()
        previous = last_run.read(self.captures, self.assignment.name)
        run_first = previous.failed if previous and self.failed_first else ()
        result, workarounds = parallel.run_checks(
            job, self.items, on_outcome, self.stop_at_first, run_first
        )
        result.program = description
        if job.unprivileged:
            result.notes.append(NO_PRIVILEGES_NOTE)
        if self.sanitize:
            problem = _run_sanitizer(job, self.build, self.items, workarounds, result)
            if problem:
                print_notes([problem])
        try:
            self._save_captures(result)
            last_run.write(self.captures, result, workarounds, previous)
        except (LabError, OSError) as error:  # The user still needs the verdict.
            print_notes([f"no captures were saved: {error}"])
        self._report(result)
        return result

    def _save_captures(self, result: Result) -> None:
        link = None
        if self.output and self.report_format == "html":
            # The links in an HTML report are relative to the report's own folder.
            link = Path(os.path.relpath(self.captures, self.output.parent))
        files.save_captures(result, self.captures, self.reveal, link)

    def _report(self, result: Result) -> None:
        """Print the findings or the report, and write the report to the output file, if any."""
        if result.stalled:
            # This run has no valid score, so no report is made. The findings are still useful.
            self._print_conclusion(result)
            raise NoVerdict(result.stalled)
        report = FORMATS[self.report_format](result, self.reveal)
        if self.prints_text:
            self._print_conclusion(result)
        else:
            click.echo(report, nl=False)
        if self.output:
            _write_report(self.output, report)

    def _print_conclusion(self, result: Result) -> None:
        conclusion = text.format_conclusion(result, self.reveal)
        click.echo(f"\n{conclusion}", nl=False, err=not self.prints_text)


def _check_exercise(source: str, path: Path, report_format: str, output: Path | None) -> NoReturn:
    if output:
        _require_writable(output)
        report_format = _format_for_file(output, report_format)
    result = exercises.check(source, path)
    if output or report_format == "text":
        exercises.print_result(result)
    else:
        click.echo(FORMATS[report_format](result, False), nl=False)
    if output:
        _write_report(output, FORMATS[report_format](result, False))
    sys.exit(0 if result.passed else 1)


def _format_for_file(output: Path, report_format: str) -> str:
    """Return the format that the user chose with --format, or else that of the file's suffix."""
    if was_given("report_format"):
        return report_format
    return FORMAT_OF_SUFFIX.get(output.suffix.lower(), report_format)


def _apply_course_defaults(
    assignment: assignments.Assignment, router: str | None, build: str
) -> tuple[str | None, str]:
    """Return --router and --build, with the course's usual commands for those that are not set."""
    recipe = assignment.recipe
    if recipe is None:
        return router, build
    if not router:
        router = recipe.router
    if build == _DEFAULT_BUILD:
        build = recipe.build
    return router, build


def _failed_last_time(
    items: list[AssignmentItem], previous: last_run.LastRun | None, assignment_name: str
) -> list[AssignmentItem]:
    if previous is None:
        raise LabError(f"--failed needs an earlier run of {assignment_name} in this folder")
    return [item for item in items if item.check.name in previous.failed]


def _require_writable(output: Path) -> None:
    if not os.access(output.parent, os.W_OK) and not output.exists():
        raise LabError(f"cannot write {output}: its folder is missing or not writable")


def _choose_seed(previous: last_run.LastRun | None, repeat_last_run: bool) -> int:
    """Return a new seed, or the last run's seed if its packets must be sent again."""
    if previous and repeat_last_run:
        return previous.seed
    return secrets.randbelow(_SEED_LIMIT)


def _warn_if_no_namespaces() -> bool:
    """Print a note and return True if this machine allows no namespaces."""
    reason = LabBackend.unavailable_reason()
    if reason:
        print_notes([f"no namespace can be made here ({reason}), so {NO_PRIVILEGES_NOTE}"])
    return reason is not None


def _write_report(path: Path, report: str) -> None:
    """Replace a file atomically. A pipe or a device, such as /dev/stdout, is written directly."""
    if path.exists() and (not path.is_file() or path.is_relative_to("/dev")):
        path.write_text(report, "utf-8")
    else:
        files.write_atomically(path, report.encode())


def _filter_items(
    items: list[AssignmentItem], pattern: str | None, prefer_exact: bool
) -> list[AssignmentItem]:
    """Return the checks that match the pattern of -k.

    With `prefer_exact`, a pattern that is the whole name of a check selects only that check.
    """
    if not pattern:
        return items
    matching = assignments.filter_by_name(items, pattern)
    name = pattern.strip().lower().replace("_", "-")
    exact = [item for item in matching if item.check.name == name]
    return exact if prefer_exact and exact else matching


def _print_checks(items: Sequence[AssignmentItem], report_format: str) -> None:
    if report_format == "json":
        print_json(
            [
                {
                    "name": item.check.name,
                    "points": item.points,
                    "description": item.check.description,
                    "part": item.part,
                    "hidden": item.hidden,
                    "reference": item.check.reference,
                }
                for item in items
            ]
        )
    elif report_format == "text":
        rows = ((item.check.name, f"{item.points:g}", item.check.description) for item in items)
        print_table(["CHECK", "POINTS", ""], rows)
    else:
        raise LabError(f"--list can print text or json, not {report_format}")


def _builtin_router_options(assignment: assignments.Assignment) -> list[str]:
    """Return the options that the lab's own router needs for this assignment."""
    if assignment.rip:
        return protocol_options.arguments_for([(registry.PROTOCOLS["rip"], assignment.rip)])
    if assignment.routing:
        return []
    may_need_nrp = assignment.table_style == "empty" or any(
        not item.check.is_built_in or item.check.name.startswith("nrp") for item in assignment.items
    )
    # Without NRP, the router spends no time on advertising a table of 64,000 routes.
    return [] if may_need_nrp else ["--no-nrp"]


def _chosen_protocols(
    assignment: assignments.Assignment, routing: str | None, router: str | None
) -> RoutingMode | None:
    if routing is None:
        return None
    if not assignment.routing or router or assignment.io_method is not IoMethod.RAW:
        raise LabError(
            "--routing works only with a routing assignment, and without --router or --via"
        )
    try:
        mode = RoutingMode.parse(routing)
    except ValueError as error:
        raise LabError(str(error)) from None
    if not mode.protocols:
        raise LabError(f"--routing needs a protocol here, not {mode.value}")
    if mode.has_file and not assignment.routing.start_style.takes_arguments:
        raise LabError("a protocol in a file can be checked only in the style `standard`")
    return mode


def _resolve_protocols(
    mode: RoutingMode, expose: tuple[str, ...]
) -> tuple[tuple[str, ...], Sandbox, str]:
    """Return the same as `_resolve_router`, for the lab's own router with these protocols."""
    quick = [
        (each, support_for(each).daemon_settings or each.lab_settings) for each in mode.protocols
    ]
    options = [*protocol_options.arguments_for(quick), "--rtable"]
    description = f"the lab's own router with {mode.title}"
    if not mode.has_file:
        return (
            (*command_lines.builtin_router(), *options),
            Sandbox(with_builtin_router=True),
            description,
        )
    paths = [each.path for each in mode.protocols if each.path]
    router_sandbox = Sandbox.for_user_command(["lab-router", *paths], os.getcwd(), expose)
    return ("lab-router", *options), router_sandbox, description


def _resolve_router(
    router: str | None, expose: tuple[str, ...], assignment: assignments.Assignment
) -> tuple[tuple[str, ...], Sandbox, str]:
    """Return the router's command, its sandbox, and a description of it for the report."""
    if router is None:
        if assignment.io_method is not IoMethod.RAW:
            raise LabError(f"{VIA_NEEDS_A_PROGRAM}; add --router")
        device = assignment.device
        if assignment.dialect:
            own = [*command_lines.builtin_switch(), "--config"]
        else:
            own = [
                *command_lines.builtin_router(),
                *_builtin_router_options(assignment),
                "--rtable",
            ]
        hint = f"--{device} ./{device}" if os.path.isfile(device) else f"--{device} CMD"
        return (
            tuple(own),
            Sandbox(with_builtin_router=True),
            f"the lab's own {device}, not yours; to check yours, add `{hint}`",
        )
    command = parse_router_option(router)
    folder = os.getcwd()
    if command == KERNEL_PROGRAM:
        if assignment.dialect and not assignment.dialect.is_standard:
            raise LabError("a Linux bridge does not fit this course; check it with `switch`")
        if assignment.routing:
            raise LabError("Linux has no routing protocol; check a daemon with `--via linux`")
        name = "a Linux bridge" if assignment.dialect else "Linux's own forwarding"
        return KERNEL_PROGRAM, Sandbox(), name
    command_lines.require_program(command, folder)
    if (
        assignment.dialect
        and command[-1].endswith((".py", ".jar"))
        and not Path(command[-1]).exists()
    ):
        raise LabError(f"this folder has no {command[-1]}")
    return command, Sandbox.for_user_command(command, folder, expose), shlex.join(command)


def _watch(request: _CheckRequest) -> NoReturn:
    """Build and check after each save, for --watch."""
    needs_build = request.build != _DEFAULT_BUILD or any(map(os.path.isfile, MAKEFILES))
    # The checker writes these files itself, so a change in them must not start another run.
    ignored = [request.captures]
    if request.output:
        ignored.append(request.output)
    check_on_each_save(request.build if needs_build else "", request.run, ignored)


def _debug(
    request: _CheckRequest, items: Sequence[AssignmentItem], previous: last_run.LastRun | None
) -> NoReturn:
    """Run one check for --debug, print each of its steps, and exit."""
    job, _ = request.make_job()
    workarounds = previous.workarounds if previous else Workarounds()
    if len(items) != 1 or (items[0].hidden and not request.reveal):
        raise LabError(
            "--debug runs one check that is not hidden: name it with -k, or use --failed"
        )
    item = items[0]
    if (
        item.check.on_network
        or job.command == KERNEL_PROGRAM
        or job.assignment.io_method is not IoMethod.RAW
    ):
        raise LabError(
            "--debug works only for a program that uses raw sockets, and for a check that runs "
            "one router; to debug anything else, use `lab up` and `lab exec`"
        )

    def print_step(step: str) -> None:
        click.echo(f"[check] {escape_controls(step)}", err=True)

    with ProcessRunner(job) as runner:
        outcome = runner.debug(item, workarounds, print_step)
    click.echo(f"\n{text.verdict_line(outcome, request.reveal)}\n{outcome.details}".rstrip())
    sys.exit(0 if outcome.passed else 1)


def _run_sanitizer(
    job: Job, build: str, items: Sequence[AssignmentItem], workarounds: Workarounds, result: Result
) -> str:
    """Build a copy of the user's folder with AddressSanitizer, and add its findings to `result`.

    Return the reason if that is not possible, or else "".
    """
    try:
        contents = SubmissionFiles(Path.cwd())
        job_for_copy = dataclasses.replace(job, sandbox=Sandbox(exposed=job.sandbox.exposed))
        with ProcessRunner(job_for_copy) as runner:
            contents.unpack(runner.backend.submission_folder, sandbox.submission_uid())
            if not sanitizer.has_c_sources(runner.backend.submission_folder):
                return "--sanitize works only for C and C++, and this folder has no such files"
            return sanitizer.add_findings(runner, build, items, workarounds, result)
    except SubmissionRejected as error:
        return f"this folder was not built with sanitizers: {error}"
