"""What makes a node a machine of its own: a host name, and the files that go with it."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lab.common import syscalls
from lab.net.channel.private_files import RUN_DIR


def set_hostname(hostname: str, mount_namespace: int) -> int:
    """Return a descriptor of the new UTS namespace that has the name."""
    with ThreadPoolExecutor(1) as own_thread:  # which need not find its way back
        return own_thread.submit(_give, hostname, mount_namespace).result()


def _give(hostname: str, mount_namespace: int) -> int:
    syscalls.unshare(syscalls.CLONE_FS | syscalls.CLONE_NEWUTS)
    syscalls.setns(mount_namespace)
    socket.sethostname(hostname)
    for name, text in (("hostname", f"{hostname}\n"), ("resolv.conf", "")):
        if os.path.exists(f"/etc/{name}"):
            own = Path(RUN_DIR, f"{hostname}.{name}")
            own.write_text(text)
            syscalls.bind_mount(str(own), f"/etc/{name}")
    return os.open("/proc/thread-self/ns/uts", os.O_RDONLY)
