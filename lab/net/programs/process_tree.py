"""This module reads from /proc which descendants a process has, and what they are doing."""

import contextlib
import os
import time
from collections.abc import Iterable
from pathlib import Path

from lab.net.channel.lab_socket import state_and_parent

_PROC_LISTS_CHILDREN = os.path.exists(f"/proc/self/task/{os.getpid()}/children")
_PARENT_CACHE_SECONDS = 1.0


class ProcessTree:
    """A ProcessTree finds the present descendants of one process."""

    def __init__(self, root: int) -> None:
        self._root = root
        self._parents: dict[int, int] = {}
        self._last_scan = 0.0

    def pids(self) -> list[int]:
        """Return the ids of the process and its descendants, with parents before their children."""
        pids = [self._root]
        parents = {} if _PROC_LISTS_CHILDREN else self._scan_parents()
        for pid in pids:  # The list grows during the loop, so this is a breadth-first search.
            if _PROC_LISTS_CHILDREN:
                for children in _read_thread_files(pid, "children"):
                    pids += map(int, children.split())
            else:
                for child, parent in parents.items():
                    if parent == pid and child not in pids:
                        pids.append(child)
        return pids

    def _scan_parents(self) -> dict[int, int]:
        """Return the parent of every process, for a kernel that does not list children.

        gVisor is such a kernel. Each read of /proc is slow there too, so the results are cached.
        """
        now = time.monotonic()
        parents = {}
        cached = self._parents if now < self._last_scan + _PARENT_CACHE_SECONDS else {}
        all_pids = [int(name) for name in os.listdir("/proc") if name.isdecimal()]
        for pid in all_pids:
            parents[pid] = cached[pid] if pid in cached else state_and_parent(pid).parent
        self._parents, self._last_scan = parents, now
        return parents


def thread_states(pids: Iterable[int]) -> set[str]:
    """Return the states of all threads of these processes, as the letters that `ps` shows."""
    states = set()
    for pid in pids:
        for stat in _read_thread_files(pid, "stat"):
            # The state follows the program's name, which is in brackets and may contain spaces.
            _, _, fields = stat.rpartition(")")
            states.add(fields.split()[0])
    return states


def resident_bytes(pid: int) -> int:
    """Return the size of a process's resident memory, or 0 if the process does not exist."""
    try:
        resident_pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    except (OSError, IndexError):
        return 0
    return resident_pages * os.sysconf("SC_PAGESIZE")


def _read_thread_files(pid: int, name: str) -> list[str]:
    """Read one /proc file for each thread of a process. Skip a thread that exits meanwhile."""
    texts = []
    with contextlib.suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            with (
                contextlib.suppress(OSError),
                open(f"/proc/{pid}/task/{thread}/{name}", "rb", buffering=0) as file,
            ):
                texts.append(file.readall().decode(errors="replace"))
    return [text for text in texts if text]
