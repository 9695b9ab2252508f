"""This module finds the subcommand to run, and turns errors into messages and exit statuses."""

import gc
import os
import sys
from importlib import import_module

import click

from lab.common.errors import LabError, NetworkError, suggest
from lab.common.text import escape_controls

# These are the sections of `lab --help`. Each has its commands, and the module of each command.
_SECTIONS = {
    "Start and stop": {
        "up": "lifecycle",
        "down": "lifecycle",
        "save": "save",
        "status": "lifecycle",
        "doctor": "lifecycle",
    },
    "Send traffic": {
        "ping": "traffic",
        "traceroute": "traffic",
        "pingall": "traffic",
        "tcp": "tcp",
        "exec": "traffic",
        "shell": "traffic",
    },
    "Inspect a running lab": {
        "routes": "routers",
        "arp": "routers",
        "database": "database",
        "macs": "switches",
        "counters": "routers",
        "logs": "routers",
        "trace": "packets",
        "capture": "packets",
        "view": "view",
    },
    "Cause failures, and wait for recovery": {
        "link": "failures",
        "node": "failures",
        "wait": "failures",
    },
    "Assignments": {
        "new": "new",
        "check": "check",
        "prove": "exercises",
        "handout": "handout",
        "grade": "grade",
        "autograder": "autograder",
    },
    "Without starting a lab": {
        "topologies": "topology",
        "validate": "topology",
        "graph": "topology",
        "sim": "sim",
    },
}
_MODULES = {name: module for section in _SECTIONS.values() for name, module in section.items()}
_GC_THRESHOLD = 50_000
_SHORT_HELP_WIDTH = 66
_EXIT_INTERRUPTED = 130
"""Shells use this exit status for a program that Ctrl-C has stopped."""


class _LazyGroup(click.Group):
    """A _LazyGroup imports the module of a command only when that command is needed.

    So a command such as `lab exec` starts quickly, because it does not wait for Scapy to load.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module = import_module(f"lab.cli.{_MODULES[cmd_name]}")
        commands = (value for value in vars(module).values() if isinstance(value, click.Command))
        return next(command for command in commands if command.name == cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name = args[0]
        is_completing = ctx.resilient_parsing  # Click sets this when the user presses Tab.
        if name not in _MODULES and not name.startswith("-") and not is_completing:
            ctx.fail(f"there is no command {name!r}; {suggest(name.lower(), _MODULES)}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _SECTIONS.items():
            commands = filter(None, (self.get_command(ctx, name) for name in section))
            rows = [(f"{c.name:10}", c.get_short_help_str(_SHORT_HELP_WIDTH)) for c in commands]
            with formatter.section(title):
                formatter.write_dl(rows)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--name", help="The lab to use, if you have several. You can also set LAB_NAME.")
@click.version_option(package_name="router-lab")
def cli(name: str | None) -> None:
    """Run a network of Python routers on Mininet. Begin with `lab up ring6`.

    The exit status is 0 on success, and 1 if the network or a submission failed. It is 2 if the
    input is invalid, or if this machine is not set up.
    """
    if name is not None:
        os.environ["LAB_NAME"] = name


def main() -> None:
    """Run the `lab` command, and exit with its status."""
    # Importing Scapy makes many objects and no garbage, so frequent collections would waste time.
    gc.set_threshold(_GC_THRESHOLD)
    try:
        sys.exit(cli.main(prog_name="lab", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(_EXIT_INTERRUPTED)
    except (LabError, OSError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.strerror:
            cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        click.echo(f"lab: {escape_controls(cause)}", err=True)
        sys.exit(1 if isinstance(error, NetworkError) else 2)
    finally:
        # Without this, Python searches all objects for garbage several times as it exits.
        gc.freeze()
