"""This module wraps system calls that Python 3.10 lacks. Each raises OSError when it fails."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

# These constants are from Linux's header files. See unshare(2), mount(2) and prctl(2).
CLONE_FS = 0x200
CLONE_NEWUTS = 0x4000000
_MS_BIND = 0x1000
_MS_REC = 0x4000
_PR_SET_CHILD_SUBREAPER = 36
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int, action: str) -> None:
    """Raise OSError if the result of a system call shows that it failed."""
    if result != 0:
        errno = ctypes.get_errno()
        raise OSError(errno, f"cannot {action}: {os.strerror(errno)}")


def setns(descriptor: int) -> None:
    """Move the calling thread, and no other, into the namespace that `descriptor` refers to."""
    _check(_libc.setns(descriptor, 0), "enter a namespace")


def unshare(flags: int) -> None:
    """Give the calling thread, and no other, the new namespaces that `flags` names."""
    _check(_libc.unshare(flags), "make a namespace")


def bind_mount(source: str, target: str) -> None:
    """Make `source`, with all the mounts below it, appear at `target`."""
    flags = ctypes.c_ulong(_MS_BIND | _MS_REC)
    result = _libc.mount(os.fsencode(source), os.fsencode(target), None, flags, None)
    _check(result, f"mount {source} on {target}")


@contextlib.contextmanager
def as_subreaper() -> Iterator[None]:
    """Make this process a child subreaper during the `with` block.

    If the parent of one of its descendants exits, that descendant becomes a child of this process.
    """
    _check(_libc.prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1)), "become a child subreaper")
    try:
        yield
    finally:
        _libc.prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(0))


@contextlib.contextmanager
def in_netns(descriptor: int) -> Iterator[None]:
    """Move the calling thread into a network namespace during the `with` block.

    The sockets that it opens there, and the programs that it starts, belong to that namespace.
    """
    with open("/proc/thread-self/ns/net", "rb") as original:
        setns(descriptor)
        try:
            yield
        finally:
            setns(original.fileno())
