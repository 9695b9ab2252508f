"""A program under the supervisor: its bounded log, its limits, and how it ended."""

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from lab.net.channel.calls import Limits
from lab.net.supervisor.forked import Forked

LOG_BYTES = 256 << 10
_WATCH_INTERVAL = 0.05


class Log:
    """The latest output, in memory: no program can fill a disk, and no full disk loses it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tail = bytearray()
        self._written = 0

    def write(self, data: bytes) -> None:
        with self._lock:
            self._written += len(data)
            self._tail += data
            del self._tail[:-LOG_BYTES]

    def read(self, offset: int) -> tuple[bytes, int]:
        """What is left of the output from `offset` on, and the offset of its end."""
        with self._lock:
            start = max(0, len(self._tail) - (self._written - offset))
            return bytes(self._tail[start:]), self._written


class Process:
    def __init__(
        self,
        command: Sequence[str] | Forked,
        log: Log,
        limits: Limits | None = None,
    ) -> None:
        self._popen = command if isinstance(command, Forked) else _spawn(command)
        self._log = log
        self._limits = limits
        self._verdict: str | None = None
        self._reaping = threading.Lock()
        self._pump = threading.Thread(target=self._collect, daemon=True)
        self._pump.start()

    def exit_code(self) -> int | None:
        """Negative for a signal. The process is not reaped, so its id stays ours to signal."""
        with self._reaping:
            if self._popen.returncode is not None:
                return self._popen.returncode
            info = os.waitid(os.P_PID, self._popen.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if info is None:
            return None
        self._pump.join(0.005)  # for its last words
        return info.si_status if info.si_code == os.CLD_EXITED else -info.si_status

    def ending(self) -> str | None:
        code = self.exit_code()
        if code is None:
            return None
        if self._verdict:
            return self._verdict
        if self._limits and 128 < code < 160:  # a sandbox reports a signal as a shell does
            code = 128 - code
        if -signal.SIGRTMIN + 2 < code < 0:
            return f"was killed by {signal.Signals(-code).name} ({signal.strsignal(-code)})"
        return f"exited with status {code}"

    def stop(self, gently: bool) -> None:
        """End it and all that it started; if gently, it first gets half a second to say goodbye."""
        if self._popen.returncode is not None:
            return
        self._verdict = self.ending() or "was stopped"
        family = self._family()
        if gently:
            # In a sandbox the first two processes are the sandbox, and would take the rest along.
            self._signal(family[2:] if self._limits else family, signal.SIGTERM)
            self._signal(family, signal.SIGCONT)
            self.wait(0.5)
        self._signal([*family, -self._popen.pid], signal.SIGKILL)
        self.wait(10)
        self._pump.join(2)
        with self._reaping:
            self._popen.wait()

    def send_signal(self, number: int) -> None:
        if self.exit_code() is None:
            os.kill(self._popen.pid, number)

    def signal_all(self, number: int) -> None:
        self._signal(self._family(), number)

    def wait(self, seconds: float) -> bool:
        descriptor = os.pidfd_open(self._popen.pid)
        poller = select.poll()
        poller.register(descriptor)
        ended = bool(poller.poll(seconds * 1000))
        os.close(descriptor)
        return ended

    def busy(self) -> bool:
        return not self._states().isdisjoint("RD")

    def processor_seconds(self) -> float:
        total = 0.0
        for pid in self._family():
            with contextlib.suppress(OSError):
                total += time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3) makes it
        return total

    def frozen(self) -> bool:
        """A debugger's stop counts only if it lasts: strace stops a program at every call."""
        for _ in range(10):
            states = self._states()
            if "t" not in states or "R" in states:
                return "T" in states
            time.sleep(0.003)
        return True

    def _states(self) -> set[str]:
        """Of all its threads and its children's, as `ps` shows them."""
        stats = (stat for pid in self._family() for stat in _read_all(f"/proc/{pid}/task", "stat"))
        return {stat.rpartition(")")[2].split()[0] for stat in stats}

    def _collect(self) -> None:
        assert self._popen.stdout
        with self._popen.stdout as pipe:
            poller = select.poll()
            poller.register(pipe, select.POLLIN)
            total, next_look = 0, 0.0
            while True:
                if poller.poll(_WATCH_INTERVAL * 1000 if self._limits else None):
                    data = os.read(pipe.fileno(), 65536)
                    if not data:
                        return
                    self._log.write(data)
                    total += len(data)
                    time.sleep(0.001)  # so that endless output cannot keep the supervisor busy
                if self._limits and time.monotonic() > next_look:
                    next_look = time.monotonic() + _WATCH_INTERVAL
                    self._enforce(self._limits, total)

    def _enforce(self, limits: Limits, output: int) -> None:
        family = self._family()
        if output > limits.output:
            self._verdict = f"was killed for printing more than {limits.output >> 20} MB"
        elif sum(map(_memory, family)) > limits.memory:
            self._verdict = f"was killed for using more than {limits.memory >> 20} MB of memory"
        else:
            return
        self._signal(family, signal.SIGKILL)

    def _family(self) -> list[int]:
        family = [self._popen.pid] if self._popen.returncode is None else []
        for pid in family:
            for children in _read_all(f"/proc/{pid}/task", "children"):
                family += map(int, children.split())
        return family

    @staticmethod
    def _signal(pids: list[int], number: int) -> None:
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)


def _spawn(command: Sequence[str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )


def _read_all(tasks: str, name: str) -> list[str]:
    """One file of each of a process's threads, any of which may end meanwhile."""
    texts = []
    with contextlib.suppress(OSError):
        for thread in os.listdir(tasks):
            with contextlib.suppress(OSError):
                texts.append(Path(tasks, thread, name).read_text(errors="replace"))
    return [text for text in texts if text]


def _memory(pid: int) -> int:
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
    except (OSError, IndexError):
        return 0
