"""The `lab` command itself: finds a subcommand, and turns errors into exit statuses."""

import gc
import os
import sys
from importlib import import_module

import click

from lab.common.errors import LabError, NetworkError, suggest
from lab.common.text import escape_controls

# A command's module is imported only when it runs, so `lab exec` does not wait for Scapy.
_SECTIONS = {
    "Start and stop": {
        "up": "lifecycle",
        "down": "lifecycle",
        "status": "lifecycle",
        "doctor": "lifecycle",
    },
    "Send traffic": {
        "ping": "traffic",
        "traceroute": "traffic",
        "pingall": "traffic",
        "exec": "traffic",
        "shell": "traffic",
    },
    "Look inside": {
        "routes": "routers",
        "arp": "routers",
        "counters": "routers",
        "logs": "routers",
        "trace": "packets",
        "capture": "packets",
        "view": "view",
    },
    "Break things": {"link": "failures", "node": "failures", "wait": "failures"},
    "Assignments": {
        "new": "new",
        "check": "check",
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


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        values = vars(import_module(f"lab.cli.{_MODULES[cmd_name]}")).values()
        return next(v for v in values if isinstance(v, click.Command) and v.name == cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in _MODULES and args[0][:1] != "-" and not ctx.resilient_parsing:
            ctx.fail(f"there is no command {args[0]!r}; {suggest(args[0].lower(), _MODULES)}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _SECTIONS.items():
            commands = filter(None, (self.get_command(ctx, name) for name in section))
            with formatter.section(title):
                formatter.write_dl([(f"{c.name:10}", c.get_short_help_str(66)) for c in commands])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--name", help="Which lab, if you have several; or set LAB_NAME.")
@click.version_option(package_name="router-lab")
def cli(name: str | None) -> None:
    """Run a network of Python routers on Mininet. Begin with `lab up ring6`.

    Exit status: 0 fine, 1 the network or submission failed, 2 bad input or set-up.
    """
    if name is not None:
        os.environ["LAB_NAME"] = name


def main() -> None:
    # Importing Scapy makes many objects and no garbage, so frequent collections would waste time.
    gc.set_threshold(_GC_THRESHOLD)
    try:
        sys.exit(cli.main(prog_name="lab", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(130)
    except (LabError, OSError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.strerror:
            cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        click.echo(f"lab: {escape_controls(cause)}", err=True)
        sys.exit(1 if isinstance(error, NetworkError) else 2)
    finally:
        gc.freeze()  # or Python would search all objects for garbage several times as it exits
