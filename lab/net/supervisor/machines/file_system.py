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
from lab.net.supervisor.machines import sandbox
from lab.net.supervisor.machines.template import PROGRAM_FOLDERS, TEMPLATE
from lab.net.supervisor.private_mounts import has_only_root
from lab.topology.machine import FileTree, MachineSandbox, write_file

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


def mount_new_root(confinement: MachineSandbox | None) -> int:
    """Mount all of a machine's file systems under `NEW_ROOT`, except /proc.

    Return a file descriptor of the folder that has the upper layers.
    """
    _LAYERS.mkdir(exist_ok=True)
    megabytes = sandbox.MAX_FILE_MEGABYTES if confinement else MAX_MEGABYTES
    syscalls.mount("tmpfs", _LAYERS, f"size={megabytes}m,nr_inodes=100k,mode=755")
    NEW_ROOT.mkdir()
    _mount_overlay([TEMPLATE], NEW_ROOT)
    for name in PROGRAM_FOLDERS:
        real = Path("/", name)
        if real.is_dir() and not real.is_symlink():
            _mount_overlay([TEMPLATE / name, real], NEW_ROOT / name)
    if confinement:
        in_programs = (p for p in confinement.hidden if p.split("/")[1] in PROGRAM_FOLDERS)
        sandbox.hide(NEW_ROOT, in_programs)
    _mount_devices(NEW_ROOT / "dev")
    syscalls.mount("sysfs", NEW_ROOT / "sys", flags=_KERNEL_FILES | MountFlag.READ_ONLY)
    return os.open(_LAYERS, os.O_RDONLY | os.O_DIRECTORY)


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
    syscalls.mount("tmpfs", dev, "size=64m,nr_inodes=10k,mode=755")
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
    for name, file in files.items():
        write_file(Path(name), file)


def written_files(layers: Path) -> dict[str, Path]:
    """Return the files of the upper layers, by their paths in the machine.

    An upper layer marks a file that was deleted from a lower one with a character device.
    """
    found = {}
    for upper in layers.glob("*.upper"):
        mount_point = Path("/" if upper.stem == NEW_ROOT.name else f"/{upper.stem}")
        for parent, folder_names, file_names in os.walk(upper):
            links_to_folders = [name for name in folder_names if Path(parent, name).is_symlink()]
            for name in file_names + links_to_folders:
                path = Path(parent, name)
                found[str(mount_point / path.relative_to(upper))] = path
    return found
