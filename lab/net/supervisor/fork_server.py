"""The process from which our routers are forked, so that they share Python and its imports.

Standard input is a socket. Each message has a router's arguments, and with them the descriptors
of its output and of its node's namespaces. The answer is its process id, or why there is none.
It is forked by way of a process that exits at once, so that the supervisor can adopt it.
`forked.py` is the other end. This file runs as a script, and imports little.
"""

import ctypes
import gc
import os
import socket
import sys
from importlib import import_module

_MAX_MESSAGE_SIZE = 1 << 18
_PRELOADED_MODULES = ("router.linux.cli", "router.linux.kernel_import", "router.fast_path.sendmmsg")
_libc = ctypes.CDLL(None, use_errno=True)


def _fork_routers(supervisor: socket.socket) -> tuple[list[str], list[int]]:
    """Returns only in a new router, with its arguments and descriptors."""
    while True:
        message, descriptors, _, _ = socket.recv_fds(supervisor, _MAX_MESSAGE_SIZE, 4)
        if not message:
            sys.exit()
        try:
            router = _fork_twice()
        except OSError as error:
            supervisor.send(str(error).encode())
        else:
            if not router:
                return os.fsdecode(message).split("\0"), descriptors
            supervisor.send(str(router).encode())
        for descriptor in descriptors:
            os.close(descriptor)


def _fork_twice() -> int:
    """Like `os.fork`, but the new process is an orphan, in a process group of its own."""
    reader, writer = os.pipe()
    with open(reader, "rb", 0) as news, open(writer, "wb", 0) as tell:
        if middle := os.fork():
            os.waitpid(middle, 0)
            tell.close()
            if answer := news.read(20):
                return int(answer)
            raise OSError("there is no room for another process")
        try:
            if not (last := os.fork()):
                return 0
            os.setpgid(last, last)
            tell.write(str(last).encode())
        except OSError:
            pass
        os._exit(0)


def _show_in_ps(words: list[str]) -> None:
    """`ps` reads the memory in which the arguments came. `forked.py` makes it long enough."""
    with open("/proc/self/stat", "rb") as stat:
        start, end = map(int, stat.read().rpartition(b")")[2].split()[45:47])
    title = os.fsencode("\0".join(words))[: end - start - 1].ljust(end - start, b"\0")
    ctypes.memmove(start, title, len(title))
    with open("/proc/self/comm", "w") as name:
        name.write(words[0])


def main(packages: str) -> int:
    sys.path.append(packages)
    cli, *_ = [import_module(name) for name in _PRELOADED_MODULES]
    cli.warm_up()
    _show_in_ps(["lab-warm-parent"])
    gc.freeze()  # or the collector would write to every object, and so copy every page
    with socket.socket(fileno=0) as supervisor:
        arguments, (output, *namespaces) = _fork_routers(supervisor)
    os.open(os.devnull, os.O_RDONLY)  # takes the place of standard input
    for standard in (1, 2):
        os.dup2(output, standard)
    for namespace in namespaces:
        if _libc.setns(namespace, 0):
            sys.exit(f"cannot enter the node: {os.strerror(ctypes.get_errno())}")
    for descriptor in (output, *namespaces):
        os.close(descriptor)
    _show_in_ps(["lab-router", *arguments])
    return int(cli.main(arguments))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
