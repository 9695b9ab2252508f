"""This script is the fork server, from which the lab's own routers are forked.

It imports the router once, so that all routers share the memory of Python and of those modules.
It imports little else.

Its standard input is a socket, with `fork_client.py` at the other end. Each request has a router's
arguments, and the file descriptors of the router's output and of its node's namespaces. The answer
is the new process id, or an error message. The router is forked through an intermediate process
that exits at once, so that the supervisor can adopt the router.
"""

import ctypes
import gc
import os
import socket
import sys
from importlib import import_module

_MAX_MESSAGE_SIZE = 1 << 18
_MAX_DESCRIPTORS = 4
"""A request has one file descriptor for the output, and three for namespaces."""
_PRELOADED_MODULES = ("router.linux.cli", "router.linux.kernel_import", "router.fast_path.sendmmsg")
_ARG_START_AND_END = slice(45, 47)
"""These are the fields arg_start and arg_end of /proc/PID/stat, counted from after the name."""
_libc = ctypes.CDLL(None, use_errno=True)


def _fork_routers(supervisor: socket.socket) -> tuple[list[str], list[int]]:
    """Fork a router for each request.

    This function returns only in a new router. It returns that router's arguments and descriptors.
    """
    while True:
        message, descriptors, _, _ = socket.recv_fds(
            supervisor, _MAX_MESSAGE_SIZE, _MAX_DESCRIPTORS
        )
        if not message:
            sys.exit()
        try:
            pid = _fork_twice()
        except OSError as error:
            supervisor.send(str(error).encode())
        else:
            if pid == 0:
                return os.fsdecode(message).split("\0"), descriptors
            supervisor.send(str(pid).encode())
        for descriptor in descriptors:
            os.close(descriptor)


def _fork_twice() -> int:
    """Fork as `os.fork` does, but make the new process an orphan in a process group of its own."""
    reader, writer = os.pipe()
    with (
        open(reader, "rb", buffering=0) as pid_reader,
        open(writer, "wb", buffering=0) as pid_writer,
    ):
        child = os.fork()
        if child != 0:
            os.waitpid(child, 0)
            pid_writer.close()
            if answer := pid_reader.read(20):
                return int(answer)
            raise OSError("the system cannot make another process")
        try:
            grandchild = os.fork()
            if grandchild == 0:
                return 0
            os.setpgid(grandchild, grandchild)
            pid_writer.write(str(grandchild).encode())
        except OSError:
            pass
        os._exit(0)


def _set_process_title(words: list[str]) -> None:
    """Change the name and the command line that `ps` shows for this process.

    `ps` reads the memory in which the process received its arguments, so this overwrites that
    memory. `fork_client.py` passes a long argument to make room.
    """
    with open("/proc/self/stat", "rb") as stat:
        _, _, fields = stat.read().rpartition(b")")
    start, end = map(int, fields.split()[_ARG_START_AND_END])
    title = os.fsencode("\0".join(words))[: end - start - 1].ljust(end - start, b"\0")
    ctypes.memmove(start, title, len(title))
    with open("/proc/self/comm", "w") as name:
        name.write(words[0])


def main(package_root: str) -> int:
    sys.path.append(package_root)
    cli, *_ = [import_module(name) for name in _PRELOADED_MODULES]
    cli.warm_up()
    _set_process_title(["lab-fork-server"])
    # Otherwise the garbage collector would write to every object, and each router would then need
    # its own copy of every page.
    gc.freeze()
    with socket.socket(fileno=0) as supervisor:
        arguments, descriptors = _fork_routers(supervisor)
    # From here on, this process is a new router.
    output, *namespaces = descriptors
    os.open(os.devnull, os.O_RDONLY)  # This becomes the standard input, which was just closed.
    for standard_stream in (1, 2):
        os.dup2(output, standard_stream)
    for namespace in namespaces:
        if _libc.setns(namespace, 0) != 0:
            sys.exit(f"cannot enter the node: {os.strerror(ctypes.get_errno())}")
    for descriptor in descriptors:
        os.close(descriptor)
    _set_process_title(["lab-router", *arguments])
    return int(cli.main(arguments))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
