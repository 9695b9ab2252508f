"""The process that a lab is. When it ends, the kernel ends everything else in the lab.

`client/supervisor_process.py` starts it in new namespaces with two arguments: the lab's name,
and the descriptor of the socket that bears that name. Standard input is a lifeline: if it closes
before the word `detach` has come, whoever started the lab is gone, and so the lab goes.
"""

import contextlib
import os
import resource
import select
import socket
import sys
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path

from lab.common.errors import LabError
from lab.net.channel import lab_socket
from lab.net.supervisor import private_mounts
from lab.net.supervisor.service import SupervisorService

_REQUEST_TIMEOUT = 1


def _serve(client: socket.socket, connection: Connection, service: SupervisorService) -> None:
    """One call. Only the lab's owner gets this far, so pickles can be trusted."""
    with client, connection, contextlib.suppress(OSError, EOFError):
        method, arguments = connection.recv()
        try:
            result = service.dispatch(method, arguments)
        except Exception as error:
            result = (
                error
                if isinstance(error, LabError)
                else LabError(f"the lab could not {method.replace('_', ' ')}: {error}")
            )
        if isinstance(result, socket.socket):
            with result:
                socket.send_fds(client, [lab_socket.SOCKET_FOLLOWS], [result.fileno()])
        else:
            client.send(lab_socket.VALUE_FOLLOWS)
            connection.send(result)


def _accept(listener: socket.socket, service: SupervisorService) -> None:
    """A client that cannot be served now is told why, or at least sees its connection end."""
    spare = os.open(os.devnull, os.O_RDONLY)
    poller = select.poll()
    poller.register(listener, select.POLLIN)
    while poller.poll():
        try:
            client, _ = listener.accept()
        except OSError as error:
            # With no descriptor left, the spare one makes room to take the call and refuse it.
            os.close(spare)
            with contextlib.suppress(OSError):
                _refuse(listener.accept()[0], error)
            spare = _new_spare()
            continue
        try:
            if lab_socket.peer_credentials(client)[1] == os.getuid():
                connection = Connection(os.dup(client.fileno()))
                arguments = (client, connection, service)
                threading.Thread(target=_serve, args=arguments, daemon=True).start()
            else:
                client.close()
        except (OSError, RuntimeError, MemoryError) as error:
            _refuse(client, error)


def _new_spare() -> int:
    while True:
        with contextlib.suppress(OSError):
            return os.open(os.devnull, os.O_RDONLY)
        time.sleep(0.01)


def _refuse(client: socket.socket, cause: Exception) -> None:
    with contextlib.suppress(OSError, EOFError), Connection(client.detach()) as connection:
        if connection.poll(_REQUEST_TIMEOUT):
            connection.recv_bytes()
            os.write(connection.fileno(), lab_socket.VALUE_FOLLOWS)
            connection.send(LabError(f"the lab cannot take another call now: {cause}"))


def main(name: str, descriptor: str) -> None:
    outer, inner = socket.socket(fileno=int(descriptor)), socket.socket(socket.AF_UNIX)
    outer.set_inheritable(False)
    os.chdir("/")
    most = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 65536)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        private_mounts.mount_all()
    except (LabError, OSError) as error:
        sys.exit(str(error))
    with contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    inner.bind(lab_socket.socket_path(name))
    service = SupervisorService()
    for listener in (outer, inner):
        listener.listen(128)
        threading.Thread(target=_accept, args=(listener, service), daemon=True).start()
    print(lab_socket.READY, flush=True)
    lifeline = os.fdopen(os.dup(0), "rb")
    for standard in (0, 1, 2):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    if lifeline.read() == lab_socket.DETACH:
        threading.Event().wait()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
