"""System calls that Python 3.10 lacks. Each raises OSError when it fails."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

CLONE_FS, CLONE_NEWUTS = 0x200, 0x4000000
_MS_BIND, _MS_REC = 0x1000, 0x4000
_PR_SET_CHILD_SUBREAPER = 36
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int, what: str) -> None:
    if result:
        number = ctypes.get_errno()
        raise OSError(number, f"cannot {what}: {os.strerror(number)}")


def setns(descriptor: int) -> None:
    """For this thread alone."""
    _check(_libc.setns(descriptor, 0), "enter a namespace")


def unshare(flags: int) -> None:
    """For this thread alone."""
    _check(_libc.unshare(flags), "make a namespace")


def bind_mount(source: str, target: str) -> None:
    flags = ctypes.c_ulong(_MS_BIND | _MS_REC)
    result = _libc.mount(os.fsencode(source), os.fsencode(target), None, flags, None)
    _check(result, f"cover {target}")


@contextlib.contextmanager
def as_subreaper() -> Iterator[None]:
    """A descendant whose parent exits meanwhile becomes a child of this process."""
    _check(_libc.prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1)), "adopt a process")
    try:
        yield
    finally:
        _libc.prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(0))


@contextlib.contextmanager
def in_netns(descriptor: int) -> Iterator[None]:
    """Sockets and programs that this thread makes meanwhile belong to that network namespace."""
    with open("/proc/thread-self/ns/net", "rb") as home:
        setns(descriptor)
        try:
            yield
        finally:
            setns(home.fileno())
