"""A running program: its bounded log, its limits, and how it ended."""

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence

from lab.net.channel.calls import STOPPED, ExitKind, ExitReason, ProgramState, ResourceLimits
from lab.net.programs.process_tree import ProcessTree, resident_bytes, thread_states

LOG_BYTES = 256 << 10
_LIMIT_CHECK_INTERVAL = 0.05


class LogBuffer:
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


class ForkedChild:
    """As much of `subprocess.Popen` as `Process` uses."""

    def __init__(self, pid: int, output: int) -> None:
        self.pid = pid
        self.stdout = open(output, "rb")  # noqa: SIM115  (closed by whoever reads it)
        self.returncode: int | None = None

    def wait(self) -> int:
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.returncode


class Process:
    def __init__(
        self,
        command: Sequence[str] | ForkedChild,
        log: LogBuffer,
        limits: ResourceLimits | None = None,
        environment: Mapping[str, str] | None = None,
        in_sandbox: bool = False,
    ) -> None:
        self._popen = command if isinstance(command, ForkedChild) else _spawn(command, environment)
        self._in_sandbox = in_sandbox
        self._relatives = ProcessTree(self._popen.pid)
        self._log = log
        self._limits = limits
        self._verdict: ExitReason | None = None
        self._reaping = threading.RLock()  # a signal's handler may stop it
        self._pump = threading.Thread(target=self._watch, daemon=True)
        self._pump.start()

    def exit_code(self) -> int | None:
        """Negative for a signal. The process is not reaped, so its id stays ours to signal."""
        with self._reaping:
            if self._popen.returncode is not None:
                return self._popen.returncode
            info = os.waitid(os.P_PID, self._popen.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if info is None:
            return None
        if threading.current_thread() is not self._pump:
            self._pump.join(0.005)  # for its last words
        return info.si_status if info.si_code == os.CLD_EXITED else -info.si_status

    def exit_reason(self) -> ExitReason | None:
        code = self.exit_code()
        if code is None:
            return None
        if self._verdict:
            return self._verdict
        if self._limits and 128 < code < 160:  # a sandbox reports a signal as a shell does
            code = 128 - code
        if -signal.SIGRTMIN + 2 < code < 0:
            text = f"was killed by {signal.Signals(-code).name} ({signal.strsignal(-code)})"
            return ExitReason(ExitKind.SIGNAL, text, -code)
        return ExitReason(ExitKind.EXITED, f"exited with status {code}", code)

    def stop(self, gently: bool) -> None:
        """End it and all that it started; if gently, it first gets half a second to say goodbye."""
        if self._popen.returncode is not None:
            return
        self._verdict = self.exit_reason() or STOPPED
        family = self._family()
        if gently:
            # In a sandbox the first two processes are the sandbox, and would take the rest along.
            self._signal(family[2:] if self._in_sandbox else family, signal.SIGTERM)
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

    def signal_tree(self, number: int) -> None:
        self._signal(self._family(), number)

    def wait(self, seconds: float) -> bool:
        if self._popen.returncode is not None:  # its id may be another's by now
            return True
        try:
            descriptor = os.pidfd_open(self._popen.pid)
        except (OSError, AttributeError):  # gVisor lacks it, and so does conda's Python
            deadline = time.monotonic() + seconds
            while self.exit_code() is None and time.monotonic() < deadline:
                time.sleep(0.002)
            return self.exit_code() is not None
        poller = select.poll()
        poller.register(descriptor)
        ended = bool(poller.poll(seconds * 1000))
        os.close(descriptor)
        return ended

    def is_busy(self) -> bool:
        return _is_busy(self._family())

    def state(self, listening: bool, unread: bool) -> ProgramState:
        """Look at its sockets first: what it has read by then makes it busy. Its ending comes
        last, or one that has just exited would seem to sleep."""
        family = self._family()
        busy, ending = _is_busy(family), self.exit_reason()
        return ProgramState(ending, busy, listening, unread, _cpu_seconds(family))

    def cpu_seconds(self) -> float:
        return _cpu_seconds(self._family())

    def is_frozen(self) -> bool:
        """A debugger's stop counts only if it lasts: strace stops a program at every call."""
        for _ in range(10):
            now = thread_states(self._family())
            if "t" not in now or "R" in now:
                return "T" in now
            time.sleep(0.003)
        return True

    def _watch(self) -> None:
        """The limits hold until it ends, even if it closes its output before that."""
        output = self._collect()
        while self._limits and not self.wait(_LIMIT_CHECK_INTERVAL):
            self._enforce(self._limits, output)

    def _collect(self) -> int:
        """Copy its output into the log, and return the number of bytes."""
        assert self._popen.stdout
        with self._popen.stdout as pipe:
            poller = select.poll()
            poller.register(pipe, select.POLLIN)
            total, next_look = 0, 0.0
            while True:
                if poller.poll(_LIMIT_CHECK_INTERVAL * 1000 if self._limits else None):
                    data = os.read(pipe.fileno(), 65536)
                    if not data:
                        return total
                    self._log.write(data)
                    total += len(data)
                    time.sleep(0.001)  # so that endless output cannot keep the supervisor busy
                if self._limits and time.monotonic() > next_look:
                    next_look = time.monotonic() + _LIMIT_CHECK_INTERVAL
                    self._enforce(self._limits, total)

    def _enforce(self, limits: ResourceLimits, output: int) -> None:
        family = self._family()
        if output > limits.output:
            text = f"was killed for printing more than {limits.output >> 20} MB"
        elif sum(map(resident_bytes, family)) > limits.memory:
            text = f"was killed for using more than {limits.memory >> 20} MB of memory"
        else:
            return
        self._verdict = ExitReason(ExitKind.OVER_LIMIT, text)
        self._signal(family, signal.SIGKILL)

    def _family(self) -> list[int]:
        return self._relatives.pids() if self._popen.returncode is None else []

    @staticmethod
    def _signal(pids: list[int], number: int) -> None:
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)


def _is_busy(family: list[int]) -> bool:
    return not thread_states(family).isdisjoint("RD")


def _cpu_seconds(family: list[int]) -> float:
    total = 0.0
    for pid in family:
        with contextlib.suppress(OSError):
            total += time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3) makes it
    return total


def run_job(
    command: Sequence[str],
    limits: ResourceLimits,
    seconds: float,
    environment: Mapping[str, str] | None = None,
) -> tuple[ExitReason | None, bytes]:
    """Why it failed, if it did, and its output."""
    log = LogBuffer()
    process = Process(command, log, limits, environment)
    try:
        in_time = process.wait(seconds)
        failure = process.exit_reason() if process.exit_code() else None
    finally:
        process.stop(gently=False)
    if not in_time:
        failure = ExitReason(ExitKind.TIMED_OUT, f"took more than {seconds:g} s")
    return failure, log.read(0)[0]


def _spawn(
    command: Sequence[str], environment: Mapping[str, str] | None
) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=environment,
        start_new_session=True,
    )
