"""The process that a lab is. When it ends, the kernel ends everything else in the lab.

`client/supervisor_process.py` starts it in new namespaces with two arguments: the lab's name,
and the descriptor of the socket that bears that name. Standard input is a lifeline: if it closes
before the word `detach` has come, whoever started the lab is gone, and so the lab goes.
"""

import contextlib
import os
import resource
import socket
import sys
import threading
from multiprocessing.connection import Connection
from pathlib import Path

from lab.errors import LabError
from lab.net.channel import address
from lab.net.supervisor import private_run
from lab.net.supervisor.service import Service


def _serve(client: socket.socket, service: Service) -> None:
    """One call. Only the lab's owner gets this far, so pickles can be trusted."""
    with (
        client,
        Connection(os.dup(client.fileno())) as connection,
        contextlib.suppress(OSError, EOFError),
    ):
        method, arguments = connection.recv()
        try:
            result = service.answer(method, arguments)
        except Exception as error:
            result = (
                error
                if isinstance(error, LabError)
                else LabError(f"the lab could not {method.replace('_', ' ')}: {error}")
            )
        if isinstance(result, socket.socket):
            with result:
                socket.send_fds(client, [address.SOCKET_FOLLOWS], [result.fileno()])
        else:
            client.send(address.VALUE_FOLLOWS)
            connection.send(result)


def _accept(listener: socket.socket, service: Service) -> None:
    while True:
        client, _ = listener.accept()
        if address.peer(client)[1] == os.getuid():
            threading.Thread(target=_serve, args=(client, service), daemon=True).start()
        else:
            client.close()


def main(name: str, descriptor: str) -> None:
    outer, inner = socket.socket(fileno=int(descriptor)), socket.socket(socket.AF_UNIX)
    outer.set_inheritable(False)
    os.chdir("/")
    most = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 65536)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        private_run.make()
    except (LabError, OSError) as error:
        sys.exit(str(error))
    with contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    inner.bind(address.inside(name))
    service = Service()
    for listener in (outer, inner):
        listener.listen(128)
        threading.Thread(target=_accept, args=(listener, service), daemon=True).start()
    print(address.READY, flush=True)
    lifeline = os.fdopen(os.dup(0), "rb")
    for standard in (0, 1, 2):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    if lifeline.read() == address.DETACH:
        threading.Event().wait()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
