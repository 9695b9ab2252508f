"""What /proc says of a process and its descendants."""

import contextlib
import os
import time
from collections.abc import Iterable
from pathlib import Path

from lab.net.channel.lab_socket import state_and_parent

_PROC_LISTS_CHILDREN = os.path.exists(f"/proc/self/task/{os.getpid()}/children")
_PARENT_CACHE_SECONDS = 1.0


class ProcessTree:
    def __init__(self, head: int) -> None:
        self._head = head
        self._parents: dict[int, int] = {}
        self._last_look = 0.0

    def pids(self) -> list[int]:
        """Parents before their children."""
        family = [self._head]
        parents = {} if _PROC_LISTS_CHILDREN else self._everybodys_parent()
        for pid in family:
            if _PROC_LISTS_CHILDREN:
                family += (int(n) for text in _of_threads(pid, "children") for n in text.split())
            else:
                family += [n for n, parent in parents.items() if parent == pid and n not in family]
        return family

    def _everybodys_parent(self) -> dict[int, int]:
        """For kernels that do not list children, such as gVisor, where each read is slow too."""
        now, parents = time.monotonic(), {}
        known = self._parents if now < self._last_look + _PARENT_CACHE_SECONDS else {}
        for pid in map(int, filter(str.isdecimal, os.listdir("/proc"))):
            parents[pid] = known[pid] if pid in known else state_and_parent(pid)[1]
        self._parents, self._last_look = parents, now
        return parents


def thread_states(pids: Iterable[int]) -> set[str]:
    """Of all their threads, as `ps` shows them."""
    return {stat.rpartition(")")[2].split()[0] for pid in pids for stat in _of_threads(pid, "stat")}


def resident_bytes(pid: int) -> int:
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
    except (OSError, IndexError):
        return 0


def _of_threads(pid: int, name: str) -> list[str]:
    """One file of each of a process's threads, any of which may end meanwhile."""
    texts = []
    with contextlib.suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            with (
                contextlib.suppress(OSError),
                open(f"/proc/{pid}/task/{thread}/{name}", "rb", 0) as file,
            ):
                texts.append(file.readall().decode(errors="replace"))
    return [text for text in texts if text]
