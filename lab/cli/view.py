"""lab view."""

import contextlib
import errno

import click

from lab.cli.common import name_option
from lab.common.errors import LabError
from lab.net.channel.remote import connect
from lab.view.server import DEFAULT_PORT, LOOPBACK, Server


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help=f"By default {DEFAULT_PORT}, or a free one if that is taken.",
)
@click.option(
    "--listen",
    metavar="ADDRESS",
    default=LOOPBACK,
    envvar="LAB_VIEW_LISTEN",
    show_envvar=True,
    help="0.0.0.0 lets a container's published port reach the page.",
)
@name_option
def view(port: int | None, listen: str, name: str) -> None:
    """Serve a live page of the lab, for a browser on this machine."""
    connect(name).close()  # A wrong name is reported here, rather than by an empty page.
    try:
        server = Server(name, DEFAULT_PORT if port is None else port, listen)
    except OSError as error:
        if port is not None or error.errno != errno.EADDRINUSE:
            remedy = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--listen"
            raise LabError(
                f"cannot listen on port {port or DEFAULT_PORT} of {listen}: {error.strerror}; "
                f"choose another with {remedy}"
            ) from None
        server = Server(name, 0, listen)
    with server:
        click.echo(f"Open {server.url}\nCtrl-C stops the page, and leaves the lab up.")
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
