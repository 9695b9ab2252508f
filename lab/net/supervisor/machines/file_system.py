"""This module gives a machine its own root file system.

The root is an overlay, which has a lower layer to read from and an upper layer to write to. The
lower layer is the lab's template. The upper layer is in memory, so all changes end with the lab.
/usr and the other folders of programs are overlays on the real folders.

Each function changes the mount namespace of the thread that calls it.
"""

import os
from pathlib import Path

from lab.common import syscalls
from lab.common.syscalls import MountFlag
from lab.net.channel.private_files import RUN_DIR
from lab.net.supervisor.machines.template import PROGRAM_FOLDERS, TEMPLATE
from lab.net.supervisor.private_mounts import has_only_root
from lab.topology.machine import FileTree, FileType

MAX_MEGABYTES = 512
"""A machine can write this much."""
_LAYERS = Path(RUN_DIR, "machine-layers")
NEW_ROOT = _LAYERS / "root"
_DEVICES = ("null", "zero", "full", "random", "urandom", "tty", "net/tun")
_DEVICE_LINKS = {
    "fd": "/proc/self/fd",
    "stdin": "/proc/self/fd/0",
    "stdout": "/proc/self/fd/1",
    "stderr": "/proc/self/fd/2",
    "ptmx": "pts/ptmx",
}
_KERNEL_FILES = MountFlag.NOSUID | MountFlag.NODEV | MountFlag.NOEXEC


def mount_new_root() -> None:
    """Mount all of a machine's file systems under `NEW_ROOT`, except /proc."""
    _LAYERS.mkdir(exist_ok=True)
    syscalls.mount("tmpfs", _LAYERS, f"size={MAX_MEGABYTES}m,mode=755")
    NEW_ROOT.mkdir()
    _mount_overlay([TEMPLATE], NEW_ROOT)
    for name in PROGRAM_FOLDERS:
        real = Path("/", name)
        if real.is_dir() and not real.is_symlink():
            _mount_overlay([TEMPLATE / name, real], NEW_ROOT / name)
    _mount_devices(NEW_ROOT / "dev")
    syscalls.mount("sysfs", NEW_ROOT / "sys", flags=_KERNEL_FILES | MountFlag.READ_ONLY)


def _mount_overlay(lower_layers: list[Path], target: Path) -> None:
    """Mount an overlay. If several lower layers have the same file, the first one wins."""
    upper, work = _LAYERS / f"{target.name}.upper", _LAYERS / f"{target.name}.work"
    upper.mkdir()
    work.mkdir()
    options = f"lowerdir={':'.join(map(str, lower_layers))},upperdir={upper},workdir={work}"
    if has_only_root():
        options += ",userxattr"  # Only the real root may set the overlay's usual attributes.
    syscalls.mount("overlay", target, options)


def _mount_devices(dev: Path) -> None:
    """Make a /dev that has no disks, and no other hardware of the real computer."""
    syscalls.mount("tmpfs", dev, "size=64m,mode=755")
    for name in ("net", "pts", "shm"):
        (dev / name).mkdir()
    (dev / "shm").chmod(0o1777)
    syscalls.mount("devpts", dev / "pts", "newinstance,ptmxmode=666")
    for name in _DEVICES:
        if os.path.exists(f"/dev/{name}"):
            (dev / name).touch()
            syscalls.bind_mount(f"/dev/{name}", str(dev / name))
    for name, target in _DEVICE_LINKS.items():
        (dev / name).symlink_to(target)


def enter_new_root() -> None:
    """Make `NEW_ROOT` the root, and remove the real computer's files from view.

    /proc must be mounted by now. Only the network settings in /proc/sys belong to the machine, so
    its other settings become read-only.
    """
    for name in ("sys/net", "sys", "sysrq-trigger"):
        path = NEW_ROOT / "proc" / name
        if path.exists():
            syscalls.bind_mount(str(path), str(path))
            if name != "sys/net":
                flags = MountFlag.REMOUNT | MountFlag.BIND | MountFlag.READ_ONLY | _KERNEL_FILES
                syscalls.mount("none", path, flags=flags)
    syscalls.pivot_root(NEW_ROOT)


def write_files(files: FileTree) -> None:
    """Write files into the root. Call this in the new root, so that no link can lead out of it."""
    for name, (data, file_type) in files.items():
        path = Path(name)
        if file_type is FileType.FOLDER:
            path.mkdir(parents=True, exist_ok=True)
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        if file_type is FileType.SYMLINK:
            path.symlink_to(os.fsdecode(data))
        else:
            path.write_bytes(data)
            path.chmod(0o755 if file_type is FileType.EXECUTABLE else 0o644)
