"""This module wraps system calls that Python 3.10 lacks. Each raises OSError when it fails."""

import contextlib
import ctypes
import enum
import os
from collections.abc import Iterator

# These constants are from Linux's header files. See unshare(2), mount(2) and prctl(2).
CLONE_FS = 0x200
CLONE_NEWNS = 0x20000
CLONE_NEWUTS = 0x4000000
CLONE_NEWIPC = 0x8000000
CLONE_NEWPID = 0x20000000
_MNT_DETACH = 2
_AT_FDCWD = -100
_AT_RECURSIVE = 0x8000
_OPEN_TREE_CLONE = 1
_MOVE_MOUNT_F_EMPTY_PATH = 4
_RESOLVE_NO_XDEV, _RESOLVE_NO_MAGICLINKS, _RESOLVE_IN_ROOT = 0x1, 0x2, 0x10
_SYS_OPEN_TREE, _SYS_MOVE_MOUNT, _SYS_OPENAT2 = 428, 429, 437
_PR_SET_CHILD_SUBREAPER = 36
_libc = ctypes.CDLL(None, use_errno=True)


class MountFlag(enum.IntFlag):
    """These are the flags of mount(2), whose names begin with MS_ in C."""

    READ_ONLY = 0x1
    NOSUID = 0x2
    NODEV = 0x4
    NOEXEC = 0x8
    REMOUNT = 0x20
    BIND = 0x1000
    RECURSIVE = 0x4000


def _check(result: int, action: str) -> None:
    """Raise OSError if the result of a system call shows that it failed."""
    if result < 0:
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
    flags = ctypes.c_ulong(MountFlag.BIND | MountFlag.RECURSIVE)
    result = _libc.mount(os.fsencode(source), os.fsencode(target), None, flags, None)
    _check(result, f"mount {source} on {target}")


def mount(file_system: str, target: os.PathLike[str], options: str = "", flags: int = 0) -> None:
    """Mount a file system that has no device, such as tmpfs."""
    name = file_system.encode()
    result = _libc.mount(name, os.fsencode(target), name, ctypes.c_ulong(flags), options.encode())
    _check(result, f"mount {file_system} on {target}")


def pivot_root(new_root: os.PathLike[str]) -> None:
    """Make a mount the root of this thread's mount namespace, and unmount the old root."""
    os.chdir(new_root)
    _check(_libc.pivot_root(b".", b"."), "change the root")  # The old root is now on top of it.
    _check(_libc.umount2(b".", _MNT_DETACH), "unmount the old root")
    os.chdir("/")


def open_tree(folder: str) -> int:
    """Return a file descriptor of a folder that `move_mount` can mount in another namespace."""
    flags = _OPEN_TREE_CLONE | _AT_RECURSIVE | os.O_CLOEXEC
    descriptor: int = _libc.syscall(_SYS_OPEN_TREE, _AT_FDCWD, os.fsencode(folder), flags)
    _check(descriptor, f"open {folder}")
    return descriptor


def open_in_root(root: int, path: str, flags: int, may_cross_mounts: bool) -> int:
    """Open a file as if the folder `root` were `/`. No symbolic link can lead out of it."""
    resolve = _RESOLVE_IN_ROOT | _RESOLVE_NO_MAGICLINKS
    if not may_cross_mounts:
        resolve |= _RESOLVE_NO_XDEV
    mode = 0o644 if flags & os.O_CREAT else 0
    how = (ctypes.c_uint64 * 3)(flags | os.O_CLOEXEC, mode, resolve)  # This is `struct open_how`.
    size = ctypes.c_size_t(ctypes.sizeof(how))
    descriptor: int = _libc.syscall(_SYS_OPENAT2, root, os.fsencode(path), how, size)
    _check(descriptor, f"open {path}")
    return descriptor


def move_mount(tree: int, target: str) -> None:
    """Mount a folder from `open_tree` at `target`."""
    path = os.fsencode(target)
    result = _libc.syscall(_SYS_MOVE_MOUNT, tree, b"", _AT_FDCWD, path, _MOVE_MOUNT_F_EMPTY_PATH)
    _check(result, f"mount a folder on {target}")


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
