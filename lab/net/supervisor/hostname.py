"""This module gives a node its own host name, /etc/hostname and /etc/resolv.conf."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lab.common import syscalls
from lab.net.channel.private_files import RUN_DIR


def private_file(hostname: str, name: str) -> Path:
    """Return the real path of the file that a node sees under this name in /etc."""
    return Path(RUN_DIR, f"{hostname}.{name}")


def set_hostname(hostname: str, mount_namespace: int) -> int:
    """Make a UTS namespace with this host name, and return a file descriptor of it.

    A UTS namespace is the kind of namespace that gives its processes their own host name.
    """
    # A temporary thread does the work, because it need not return to the old namespaces.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_set_in_new_namespace, hostname, mount_namespace).result()


def _set_in_new_namespace(hostname: str, mount_namespace: int) -> int:
    # Without CLONE_FS this thread shares its root folder with the other threads, and Linux would
    # not let it enter a mount namespace.
    syscalls.unshare(syscalls.CLONE_FS | syscalls.CLONE_NEWUTS)
    syscalls.setns(mount_namespace)
    socket.sethostname(hostname)
    for name, text in (("hostname", f"{hostname}\n"), ("resolv.conf", "")):
        if os.path.exists(f"/etc/{name}"):
            private_file(hostname, name).write_text(text)
            syscalls.bind_mount(str(private_file(hostname, name)), f"/etc/{name}")
    return os.open("/proc/thread-self/ns/uts", os.O_RDONLY)
