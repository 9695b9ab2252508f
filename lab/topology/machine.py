"""This module describes a *machine*: a node that has its own files and its own processes.

An ordinary node shares the real computer's files, and has only its own network. That is quick, but
two copies of a daemon would then use the same configuration and the same sockets. A machine has its
own /etc, /run and /var, and whatever else it writes stays in it.

A `Machine` is only data. The files are read when the topology is loaded, so that a bad file is an
error before anything starts. `lab/net/supervisor/machines` builds the real thing.
"""

import codecs
import hashlib
import os
import stat
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from lab.common.errors import LabError

TRAP_VARIABLE = "LAB_TRAP"
"""In a start-up script, this names a file. A bash that reads that file reports its failed lines."""
MAX_TREE_BYTES = 64 << 20
MAX_TREE_FILES = 10_000
_IGNORED_NAMES = (".DS_Store",)
"""macOS leaves this file in every folder that it shows."""


class Daemon(Enum):
    """A Daemon is a routing daemon that the lab can configure, start and ask about its state."""

    FRR = "frr"
    BIRD = "bird"

    @classmethod
    def parse(cls, text: str) -> "Daemon":
        try:
            return cls(text.lower())
        except ValueError:
            raise ValueError(f"the daemon can be frr or bird, not {text!r}") from None


CONFIG_PATHS = {Daemon.FRR: "/etc/frr/frr.conf", Daemon.BIRD: "/etc/bird/bird.conf"}


class FileType(Enum):
    """These are the types of file that the lab can copy into a machine."""

    PLAIN = auto()
    EXECUTABLE = auto()
    FOLDER = auto()
    SYMLINK = auto()


class MachineFile(NamedTuple):
    """A MachineFile is one file to put in a machine. The data of a symbolic link is its target."""

    data: bytes
    type: FileType = FileType.PLAIN

    @property
    def hash(self) -> bytes:
        return hashlib.sha256(self.data).digest()


FileTree = dict[str, MachineFile]
"""This maps absolute paths in a machine to files."""


@dataclass
class Machine:
    """A Machine says what is in a node that has its own files, and what runs there."""

    files: FileTree = field(default_factory=dict)
    folder: str | None = None
    """This is the real folder that the key `files` names."""
    daemon: Daemon | None = None
    config: str | None = None
    """This is the real path of the daemon's configuration. If it is None, the lab writes one."""
    environment: dict[str, str] = field(default_factory=dict)
    shared_folders: dict[str, str] = field(default_factory=dict)
    """This maps a path in the machine to a real folder, which the machine may change."""
    shutdown_script: str = ""
    """bash runs this text before the lab is removed."""


class MachineSandbox(NamedTuple):
    """A MachineSandbox has the settings with which a lab confines its machines."""

    hidden: tuple[str, ...] = ()
    """No machine may see these real paths, even if they are in a folder of programs like /usr."""


def read_tree(folder: Path) -> FileTree:
    """Read a folder and all that is in it, as the files of a machine's `/`.

    Symbolic links are not followed. In the machine, they point to the machine's own files.
    """
    tree: FileTree = {}
    size = 0

    def fail(error: OSError) -> None:
        raise LabError(f"cannot read {error.filename}: {error.strerror}")

    for parent, folder_names, file_names in os.walk(folder, onerror=fail):
        for name in sorted(folder_names + file_names):
            if name in _IGNORED_NAMES:
                continue
            path = Path(parent, name)
            file = read_file(path, follow_symlink=False)
            tree[f"/{path.relative_to(folder)}"] = file
            size += len(file.data)
            if size > MAX_TREE_BYTES or len(tree) > MAX_TREE_FILES:
                raise LabError(
                    f"{folder} is too large to copy into a node; the limit is "
                    f"{MAX_TREE_BYTES >> 20} MB and {MAX_TREE_FILES:,} files"
                )
    return tree


def read_file(path: Path, follow_symlink: bool = True) -> MachineFile:
    """Read one file for a machine. A text file that was saved on Windows becomes a Unix file."""
    try:
        status = path.stat(follow_symlinks=follow_symlink)
        if stat.S_ISLNK(status.st_mode):
            return MachineFile(os.fsencode(os.readlink(path)), FileType.SYMLINK)
        if stat.S_ISDIR(status.st_mode):
            return MachineFile(b"", FileType.FOLDER)
        if not stat.S_ISREG(status.st_mode):
            raise LabError(f"{path} is a pipe, a socket or a device, which cannot be copied")
        if status.st_size > MAX_TREE_BYTES:
            raise LabError(f"{path} is larger than the limit of {MAX_TREE_BYTES >> 20} MB")
        data = to_unix_text(path.read_bytes())
    except OSError as error:
        raise LabError(f"cannot read {path}: {error.strerror}") from None
    # Windows and ZIP files lose the execute permission, so a script is known by its first line.
    is_executable = status.st_mode & stat.S_IXUSR or data.startswith(b"#!")
    return MachineFile(data, FileType.EXECUTABLE if is_executable else FileType.PLAIN)


def write_file(path: Path, file: MachineFile) -> None:
    """Write one file, and make its folder. If a symbolic link is there, replace the link."""
    if file.type is FileType.FOLDER:
        path.mkdir(parents=True, exist_ok=True)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    if file.type is FileType.SYMLINK:
        path.symlink_to(os.fsdecode(file.data))
    else:
        path.write_bytes(file.data)
        path.chmod(0o755 if file.type is FileType.EXECUTABLE else 0o644)


def to_unix_text(data: bytes) -> bytes:
    """Remove a byte-order mark and the CR of each CRLF from text. Return other data unchanged."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            text = data.decode("utf-16").encode()
        except UnicodeError:
            return data
    else:
        text = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in text:
        return data
    return text.replace(b"\r\n", b"\n")
