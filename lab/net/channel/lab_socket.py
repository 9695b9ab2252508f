"""A client finds a lab by an abstract Unix socket, whose name has the owner and the lab's name.

An abstract socket is not a file. It disappears with the lab's last process, however that process
exits. So there is never a stale file to clean up, or to mislead `lab status`. Any user can connect
to an abstract socket, so each side asks the kernel who the other side is.
"""

import re
import socket
import struct
from pathlib import Path
from typing import NamedTuple

from lab.common.errors import LabError
from lab.net.channel.private_files import RUN_DIR

READY = "ready"
"""A new supervisor prints this line when it accepts calls."""
DETACH = b"detach"
"""A supervisor that reads this word on its standard input outlives the process that started it."""

# The first byte of an answer says whether the result is a pickled value or an open socket.
VALUE_FOLLOWS = b"v"
SOCKET_FOLLOWS = b"s"

_UCRED = struct.Struct("iII")
"""This is Linux's `struct ucred`: a process id, a user id and a group id."""


class PeerCredentials(NamedTuple):
    """These are the process and the user at the other end of a Unix socket."""

    pid: int
    uid: int


class ProcessStat(NamedTuple):
    """These are two fields of /proc/PID/stat."""

    state: str
    """This is the letter that `ps` shows, such as "R" or "T"."""
    parent: int

    @property
    def is_stopped(self) -> bool:
        """This is true if a signal such as SIGSTOP has stopped the process."""
        return self.state == "T"


def validate_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name) or len(name.encode()) > 60:
        raise LabError(f"a lab's name needs 1 to 60 letters, digits, dots, - or _, not {name!r}")
    return name


def abstract_address(name: str, user: int) -> str:
    """Return the address of a lab's socket. The NUL byte at its start makes it abstract."""
    return f"\0router-lab/{user}/{validate_name(name)}"


def socket_path(name: str) -> str:
    """Return the path of the lab's second socket, for `lab` commands that run in its nodes.

    An abstract socket is visible in only one network namespace, so those commands need a file.
    """
    return f"{RUN_DIR}/{validate_name(name)}.lab"


def list_labs(user: int) -> list[str]:
    """Return the names of a user's labs, including those that are starting or shutting down."""
    sockets = Path("/proc/net/unix").read_text(errors="replace")
    # That file shows the NUL byte of an abstract address as "@".
    found = set(re.findall(rf" @router-lab/{user}/(\w[\w.-]*)$", sockets, re.MULTILINE))
    return sorted(found)


def peer_credentials(sock: socket.socket) -> PeerCredentials:
    pid, uid, _ = _UCRED.unpack(sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _UCRED.size))
    return PeerCredentials(pid, uid)


def state_and_parent(pid: int) -> ProcessStat:
    """Return the state and the parent of a process, or "" and 0 if the process does not exist."""
    try:
        stat = Path(f"/proc/{pid}/stat").read_text(errors="replace")
        # These fields follow the program's name, which is in brackets and may contain spaces.
        state, parent = stat.rpartition(")")[2].split()[:2]
    except (OSError, ValueError):
        return ProcessStat("", 0)
    return ProcessStat(state, int(parent))
