"""lab check."""

import fnmatch
import os
import secrets
import sys
from pathlib import Path

import click

from lab.check import assignment as assignments
from lab.check.bench import sandbox
from lab.check.reports import FORMATS, files, text
from lab.check.results import Outcome
from lab.check.runner import Runner
from lab.cli.common import expose_option, print_table, seed_option
from lab.errors import LabError, suggest
from lab.net.channel import commands
from lab.text import printable
from lab.topology.model import KERNEL
from lab.topology.programs import parse_router_option


def _program(router: str | None, expose: tuple[str, ...]) -> tuple[str, ...]:
    if router is None:
        return sandbox.Sandbox().wrap([*commands.our_router(), "--rtable"])
    words, here = parse_router_option(router), os.getcwd()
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
    type=click.Choice(list(FORMATS)),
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
@seed_option
@expose_option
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
        line = text.verdict_line(outcome, reveal)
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
    report = FORMATS[form](result, reveal)
    click.echo(f"\n{text.conclusion(result, reveal)}" if talkative else report, nl=False)
    if output:
        output.write_text(report) if is_device else files.write(output, report.encode())
    sys.exit(0 if result.passed else 1)
