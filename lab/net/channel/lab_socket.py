"""How a lab is found: by an abstract Unix socket, named for its owner and itself.

Such a name is no file. It vanishes with the lab's last process however that ends, so there
is never anything stale to clean up or to mislead `lab status`. Anybody can connect to it,
so both sides ask the kernel who the other is.
"""

import re
import socket
import struct
from pathlib import Path

from lab.common.errors import LabError
from lab.net.channel.private_files import RUN_DIR

READY = "ready"
DETACH = b"detach"
VALUE_FOLLOWS, SOCKET_FOLLOWS = b"v", b"s"


def validate_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name) or len(name.encode()) > 60:
        raise LabError(f"a lab's name needs 1 to 60 letters, digits, dots, - or _, not {name!r}")
    return name


def abstract_address(name: str, user: int) -> str:
    return f"\0router-lab/{user}/{validate_name(name)}"


def socket_path(name: str) -> str:
    """For `lab` commands typed in one of the lab's own nodes."""
    return f"{RUN_DIR}/{validate_name(name)}.lab"


def list_labs(user: int) -> list[str]:
    """The labs that a user has, including any that are starting or ending."""
    sockets = Path("/proc/net/unix").read_text(errors="replace")
    found = set(re.findall(rf" @router-lab/{user}/(\w[\w.-]*)$", sockets, re.MULTILINE))
    return sorted(found)


def peer_credentials(sock: socket.socket) -> tuple[int, int]:
    """The process and the user at the other end."""
    pid, user, _ = struct.unpack("iII", sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return pid, user


def state_and_parent(pid: int) -> tuple[str, int]:
    """A process's state as `ps` shows it, and its parent; nothing and 0 if it has gone."""
    try:
        stat = Path(f"/proc/{pid}/stat").read_text(errors="replace")
        state, parent = stat.rpartition(")")[2].split()[:2]
    except (OSError, ValueError):
        return "", 0
    return state, int(parent)
