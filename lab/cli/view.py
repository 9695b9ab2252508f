"""This module has the command `lab view`."""

import contextlib
import errno

import click

from lab.cli.common import name_option
from lab.common.errors import LabError
from lab.net.channel.remote import connect
from lab.view.server import DEFAULT_PORT, LOOPBACK, LivePageServer


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help=f"The TCP port of the page. The default is {DEFAULT_PORT}, or a free port if that one "
    "is in use.",
)
@click.option(
    "--listen",
    metavar="ADDRESS",
    default=LOOPBACK,
    envvar="LAB_VIEW_LISTEN",
    show_envvar=True,
    help="The IP address to listen on. In a container, use 0.0.0.0 so that a published port can "
    "reach the page.",
)
@name_option
def view(port: int | None, listen: str, name: str) -> None:
    """Show a live map of the lab in a web browser.

    The command prints an address. Open it in a browser on this machine.
    """
    connect(name).close()  # If there is no such lab, an error is clearer than an empty page.
    try:
        server = LivePageServer(name, DEFAULT_PORT if port is None else port, listen)
    except OSError as error:
        if port is not None or error.errno != errno.EADDRINUSE:
            option = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--listen"
            raise LabError(
                f"cannot listen on port {port or DEFAULT_PORT} of {listen}: {error.strerror}; "
                f"choose another with {option}"
            ) from None
        server = LivePageServer(name, 0, listen)
    with server:
        click.echo(f"Open {server.url}\nPress Ctrl-C to stop serving the page. The lab stays up.")
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
