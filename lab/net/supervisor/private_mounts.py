"""This module mounts the files and folders that a lab sees in place of the machine's own."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from lab.common import syscalls
from lab.net.channel.private_files import RUN_DIR, TABLES_DIR, WORK_DIR, WORK_MEGABYTES
from lab.net.programs import fake_ids
from lab.net.supervisor.namespace import run

_ETC_FILES = {
    "hosts": "",
    "hostname": "",
    "resolv.conf": "",
    "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files dns\n",
    "host.conf": "multi off\n",  # A name resolves only to its first address in /etc/hosts.
}


def mount_all() -> None:
    """Give the lab its own /run, and its own files in /etc for resolving names.

    The new /run holds the lab's files. It also hides any name service of the machine.
    """
    # The new /run would hide these folders too, so open them now and mount them again below.
    folders = [path for path in ("/run/user", "/run/media") if os.path.isdir(path)]
    kept = {path: os.open(path, os.O_PATH) for path in folders}
    _mount_tmpfs("lab", "/run", "size=256m,mode=755")
    os.umask(0o022)
    for folder in (TABLES_DIR, WORK_DIR, *kept):
        os.makedirs(folder)
    for path, descriptor in kept.items():
        syscalls.bind_mount(f"/proc/self/fd/{descriptor}", path)
    _mount_tmpfs("work", WORK_DIR, f"size={WORK_MEGABYTES}m,nr_inodes=50k,mode=755,nosuid")
    for name, text in _ETC_FILES.items():
        Path(RUN_DIR, name).write_text(text)
        real = Path("/etc", name).resolve()
        if real.is_relative_to("/run"):  # With systemd, resolv.conf is a link into /run.
            real.parent.mkdir(parents=True, exist_ok=True)
            real.touch()
        if real.exists():
            syscalls.bind_mount(f"{RUN_DIR}/{name}", str(real))
    if has_only_root():
        _let_tcpdump_stay_root()


def has_only_root() -> bool:
    """Return whether root is the lab's only user, as it is in the lab of an ordinary user."""
    return Path("/proc/self/setgroups").read_text().strip() == "deny"


def fake_ids_prefix() -> list[str]:
    """Return a prefix that lets a command believe that it can become another user."""
    return [sys.executable, "-I", "-S", fake_ids.__file__]


def _mount_tmpfs(name: str, folder: str, options: str) -> None:
    run(["mount", "-n", "-t", "tmpfs", "-o", options, name, folder])


def _let_tcpdump_stay_root() -> None:
    """Replace tcpdump with a wrapper that keeps it running as root.

    tcpdump normally changes to a user of its own, but root is the only user in an ordinary user's
    lab.
    """
    if found := shutil.which("tcpdump"):
        real, wrapper = Path(RUN_DIR, "tcpdump"), Path(RUN_DIR, "tcpdump.sh")
        real.touch()
        syscalls.bind_mount(found, str(real))
        line = [*fake_ids_prefix(), str(real), "-Z", "root"]
        wrapper.write_text(f'#!/bin/sh\nexec {shlex.join(line)} "$@"\n')
        wrapper.chmod(0o755)
        syscalls.bind_mount(str(wrapper), found)
