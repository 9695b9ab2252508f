"""lab view."""

import contextlib
import errno

import click

from lab.cli.common import name_option
from lab.errors import LabError
from lab.view.server import DEFAULT_PORT, Server


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help=f"By default {DEFAULT_PORT}, or a free one if that is taken.",
)
@name_option
def view(port: int | None, name: str) -> None:
    """Serve a live page of the lab, on this machine only."""
    try:
        server = Server(name, DEFAULT_PORT if port is None else port)
    except OSError as error:
        if port is not None or error.errno != errno.EADDRINUSE:
            raise LabError(
                f"cannot listen on port {port}: {error.strerror}; choose another with --port"
            ) from None
        server = Server(name, 0)
    with server:
        click.echo(f"Open {server.url}\nCtrl-C stops the page, and leaves the lab up.")
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
