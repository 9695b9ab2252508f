"""This module has the command `lab save`."""

import shlex
from pathlib import Path

import click

from lab.cli.common import name_option, print_notes
from lab.common.text import escape_controls
from lab.net.channel.remote import LabConnection
from lab.net.client import saving
from lab.topology import sources


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@name_option
def save(folder: Path, name: str) -> None:
    """Write the lab, with your changes, to a folder.

    `lab up FOLDER` then brings back the addresses, routes, firewall rules and daemons'
    configurations. FOLDER may be the folder from which you started the lab. The lab keeps running.
    """
    print_notes(saving.save(LabConnection(name), folder))
    path = f"./{folder}" if str(folder).lower() in sources.built_in_paths() else str(folder)
    command = escape_controls(f"lab up {shlex.quote(path)}")
    click.echo(f"The lab is saved. To start it again, run `{command}`.")
