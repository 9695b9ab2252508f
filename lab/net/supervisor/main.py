"""This module is the supervisor's main program. When it exits, the kernel removes the whole lab.

`client/supervisor_process.py` starts it in new namespaces. Its arguments are the lab's name, and
the file descriptor of the abstract socket that has this name. Each client is served by a thread.

Standard input is a pipe from the process that started the lab. If the pipe closes before the word
`detach` has arrived, that process has exited, and so the supervisor exits too.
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
_MAX_OPEN_FILES = 65536


def _serve(client: socket.socket, connection: Connection, service: SupervisorService) -> None:
    """Answer one call.

    Unpickling can run any code. That is safe here, because `_accept` admits only the lab's owner.
    """
    with client, connection, contextlib.suppress(OSError, EOFError):
        method, arguments = connection.recv()
        try:
            result = service.dispatch(method, arguments)
        except LabError as error:
            result = error
        except Exception as error:
            result = LabError(f"the lab could not {method.replace('_', ' ')}: {error}")
        if isinstance(result, socket.socket):
            with result:
                socket.send_fds(client, [lab_socket.SOCKET_FOLLOWS], [result.fileno()])
        else:
            client.send(lab_socket.VALUE_FOLLOWS)
            connection.send(result)


def _accept(listener: socket.socket, service: SupervisorService) -> None:
    """Accept clients for ever, and start a thread for each one that is the lab's owner.

    A client that cannot be served now gets an error, or at least sees its connection close.
    """
    spare_descriptor = os.open(os.devnull, os.O_RDONLY)
    poller = select.poll()
    poller.register(listener, select.POLLIN)
    while poller.poll():
        try:
            client, _ = listener.accept()
        except OSError as error:
            # No file descriptor is free. Closing the spare one lets us accept and refuse the call.
            os.close(spare_descriptor)
            with contextlib.suppress(OSError):
                _refuse(listener.accept()[0], error)
            spare_descriptor = _open_spare_descriptor()
            continue
        try:
            if lab_socket.peer_credentials(client).uid == os.getuid():
                connection = Connection(os.dup(client.fileno()))
                arguments = (client, connection, service)
                threading.Thread(target=_serve, args=arguments, daemon=True).start()
            else:
                client.close()
        except (OSError, RuntimeError, MemoryError) as error:
            _refuse(client, error)


def _open_spare_descriptor() -> int:
    """Wait until a file descriptor is free, and reserve it."""
    while True:
        with contextlib.suppress(OSError):
            return os.open(os.devnull, os.O_RDONLY)
        time.sleep(0.01)


def _refuse(client: socket.socket, cause: Exception) -> None:
    """Read a client's call, and answer it with an error that names the cause."""
    with contextlib.suppress(OSError, EOFError), Connection(client.detach()) as connection:
        if connection.poll(_REQUEST_TIMEOUT):
            connection.recv_bytes()
            os.write(connection.fileno(), lab_socket.VALUE_FOLLOWS)
            connection.send(LabError(f"the lab cannot take another call now: {cause}"))


def main(name: str, descriptor: str) -> None:
    abstract_listener = socket.socket(fileno=int(descriptor))
    file_listener = socket.socket(socket.AF_UNIX)  # This one is for clients inside the lab.
    abstract_listener.set_inheritable(False)
    os.chdir("/")
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    max_files = min(hard_limit, _MAX_OPEN_FILES)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max_files, max_files))
    try:
        private_mounts.mount_all()
    except (LabError, OSError) as error:
        sys.exit(str(error))
    with contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    file_listener.bind(lab_socket.socket_path(name))
    service = SupervisorService()
    for listener in (abstract_listener, file_listener):
        listener.listen(128)
        threading.Thread(target=_accept, args=(listener, service), daemon=True).start()
    print(lab_socket.READY, flush=True)
    liveness_pipe = os.fdopen(os.dup(0), "rb")
    for standard_stream in (0, 1, 2):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard_stream)
    if liveness_pipe.read() == lab_socket.DETACH:
        threading.Event().wait()  # Run until `lab down` kills this process.
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
