"""This module runs a program, keeps its output, enforces its limits, and says why it exited.

A thread copies the program's output into a `LogBuffer`. If the program has limits, that thread also
checks them. A program that has exited is not reaped (waited for) until `stop`. So no other process
can take its id in the meantime, and it is safe to send signals to that id.
"""

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence

from lab.common.processes import interrupts_deferred
from lab.net.channel.calls import STOPPED, ExitKind, ExitReason, ProgramState, ResourceLimits
from lab.net.programs.process_tree import ProcessTree, resident_bytes, thread_states

LOG_BYTES = 256 << 10
_LIMIT_CHECK_INTERVAL = 0.05
_SIGTERM_GRACE_SECONDS = 0.5
_SANDBOX_PROCESS_COUNT = 2
"""The sandbox (bubblewrap) has this many processes of its own, above the program."""
_SHELL_SIGNAL_BASE = 128
"""A shell reports a program that signal N has killed with the exit status 128 + N."""
_FIRST_REALTIME_SIGNAL = 32
"""Only the signals below this number have names of their own, such as SIGSEGV."""
_CPUCLOCK_SCHED = 2
"""This is Linux's number for the kind of clock that counts a process's CPU time."""


class LogBuffer:
    """A LogBuffer keeps the last LOG_BYTES of a program's output.

    It is in memory, so a program cannot fill the disk, and a full disk cannot lose the log.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tail = bytearray()
        self._written = 0
        self.last_write = 0.0

    def write(self, data: bytes) -> None:
        with self._lock:
            self.last_write = time.monotonic()
            self._written += len(data)
            self._tail += data
            del self._tail[:-LOG_BYTES]

    def read(self, offset: int) -> tuple[bytes, int]:
        """Return the output from `offset` on that is still kept, and the offset of its end."""
        with self._lock:
            start = max(0, len(self._tail) - (self._written - offset))
            return bytes(self._tail[start:]), self._written


class ForkedChild:
    """A ForkedChild is a router that the fork server has started.

    It has those parts of `subprocess.Popen` that `Process` uses.
    """

    def __init__(self, pid: int, output: int) -> None:
        self.pid = pid
        self.stdout = open(output, "rb")  # noqa: SIM115  (closed by its reader)
        self.returncode: int | None = None

    def wait(self) -> int:
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.returncode


class Process:
    """A Process is a running program, together with all of its descendants.

    It starts a command, or takes over a `ForkedChild` that is already running.
    """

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
        self._tree = ProcessTree(self._popen.pid)
        self._log = log
        self._limits = limits
        self._final_reason: ExitReason | None = None
        """This is set when the lab stops or kills the program. It overrides the exit code."""
        self._reap_lock = threading.RLock()  # It is reentrant, as a signal handler may call `stop`.
        self._monitor_thread = threading.Thread(target=self._monitor, daemon=True)
        self._monitor_thread.start()

    def exit_code(self) -> int | None:
        """Return the exit status, or None if the program is running. Signal N gives -N.

        This does not reap the process, so its id cannot pass to another process.
        """
        with self._reap_lock:
            if self._popen.returncode is not None:
                return self._popen.returncode
            info = os.waitid(os.P_PID, self._popen.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if info is None:
            return None
        if threading.current_thread() is not self._monitor_thread:
            self._monitor_thread.join(0.005)  # Let its last output reach the log.
        return info.si_status if info.si_code == os.CLD_EXITED else -info.si_status

    def exit_reason(self) -> ExitReason | None:
        """Return why the program is not running, or None if it is running."""
        code = self.exit_code()
        if code is None:
            return None
        if self._final_reason:
            return self._final_reason
        signal_number = -code
        if self._limits and code > _SHELL_SIGNAL_BASE:
            # A program with limits runs in a sandbox, which reports a signal as a shell does.
            signal_number = code - _SHELL_SIGNAL_BASE
        if 0 < signal_number < _FIRST_REALTIME_SIGNAL:
            name = signal.Signals(signal_number).name
            text = f"was killed by {name} ({signal.strsignal(signal_number)})"
            return ExitReason(ExitKind.SIGNAL, text, signal_number)
        return ExitReason(ExitKind.EXITED, f"exited with status {code}", code)

    def stop(self, gently: bool) -> None:
        """Kill the program and its descendants, and reap it.

        With `gently`, they first get SIGTERM and a moment in which to exit by themselves.
        """
        if self._popen.returncode is not None:
            return
        self._final_reason = self.exit_reason() or STOPPED
        pids = self._pids()
        if gently:
            # Skip a sandbox's own processes, which are first in the list. If they exited, the
            # program would be killed at once.
            program_pids = pids[_SANDBOX_PROCESS_COUNT:] if self._in_sandbox else pids
            self._signal(program_pids, signal.SIGTERM)
            self._signal(pids, signal.SIGCONT)  # A frozen program must run to handle SIGTERM.
            self.wait(_SIGTERM_GRACE_SECONDS)
        process_group = -self._popen.pid  # For kill(2), a negative id means a process group.
        self._signal([*pids, process_group], signal.SIGKILL)
        self.wait(10)
        self._monitor_thread.join(2)
        with self._reap_lock:
            self._popen.wait()

    def send_signal(self, number: int) -> None:
        if self.exit_code() is None:
            os.kill(self._popen.pid, number)

    def signal_tree(self, number: int) -> None:
        """Send a signal to the program and to all of its descendants."""
        self._signal(self._pids(), number)

    def wait(self, seconds: float) -> bool:
        """Wait up to `seconds` for the program to exit, and return whether it has exited."""
        if self._popen.returncode is not None:  # Another process may have its id by now.
            return True
        try:
            descriptor = os.pidfd_open(self._popen.pid)
        except (OSError, AttributeError):  # gVisor and conda's Python have no pidfd_open.
            deadline = time.monotonic() + seconds
            while self.exit_code() is None and time.monotonic() < deadline:
                time.sleep(0.002)
            return self.exit_code() is not None
        poller = select.poll()
        poller.register(descriptor)
        has_exited = bool(poller.poll(seconds * 1000))
        os.close(descriptor)
        return has_exited

    def is_busy(self) -> bool:
        return _is_busy(self._pids())

    def state(self, listening: bool, unread: bool) -> ProgramState:
        """Return the program's state, given what the caller has just seen of its sockets.

        The order of the checks keeps a program from seeming idle when it is not. The sockets come
        first: a program that has just taken a frame from them is then seen as busy here. The exit
        reason comes last, or else a program that has just exited would seem to be asleep.
        """
        pids = self._pids()
        busy = _is_busy(pids)
        exit_reason = self.exit_reason()
        return ProgramState(exit_reason, busy, listening, unread, _cpu_seconds(pids))

    def cpu_seconds(self) -> float:
        return _cpu_seconds(self._pids())

    def is_frozen(self) -> bool:
        """Return whether a signal (state T) or a debugger (state t) has stopped the program.

        A debugger's stop counts only if it lasts, because strace briefly stops a program at every
        system call.
        """
        for _ in range(10):
            states = thread_states(self._pids())
            if "t" not in states or "R" in states:
                return "T" in states
            time.sleep(0.003)
        return True

    def _monitor(self) -> None:
        """Log the output, and enforce the limits until the program exits.

        A program may close its output and keep running, so the limits are checked after that too.
        """
        output_bytes = self._copy_output()
        while self._limits and not self.wait(_LIMIT_CHECK_INTERVAL):
            self._enforce_limits(self._limits, output_bytes)

    def _copy_output(self) -> int:
        """Copy the output into the log until the pipe closes, and return the number of bytes."""
        assert self._popen.stdout
        with self._popen.stdout as pipe:
            poller = select.poll()
            poller.register(pipe, select.POLLIN)
            total, next_check = 0, 0.0
            while True:
                if poller.poll(_LIMIT_CHECK_INTERVAL * 1000 if self._limits else None):
                    data = os.read(pipe.fileno(), 65536)
                    if not data:
                        return total
                    self._log.write(data)
                    total += len(data)
                    time.sleep(0.001)  # Endless output must not keep the supervisor busy.
                if self._limits and time.monotonic() > next_check:
                    next_check = time.monotonic() + _LIMIT_CHECK_INTERVAL
                    self._enforce_limits(self._limits, total)

    def _enforce_limits(self, limits: ResourceLimits, output_bytes: int) -> None:
        """Kill the program and its descendants if they have exceeded a limit."""
        pids = self._pids()
        if output_bytes > limits.output:
            text = f"was killed for printing more than {limits.output >> 20} MB"
        elif sum(map(resident_bytes, pids)) > limits.memory:
            text = f"was killed for using more than {limits.memory >> 20} MB of memory"
        else:
            return
        self._final_reason = ExitReason(ExitKind.OVER_LIMIT, text)
        self._signal(pids, signal.SIGKILL)

    def _pids(self) -> list[int]:
        return self._tree.pids() if self._popen.returncode is None else []

    @staticmethod
    def _signal(pids: list[int], number: int) -> None:
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)


def _is_busy(pids: list[int]) -> bool:
    """Return whether a thread can run (state R) or is waiting for a disk (state D)."""
    return not thread_states(pids).isdisjoint("RD")


def _cpu_seconds(pids: list[int]) -> float:
    total = 0.0
    for pid in pids:
        with contextlib.suppress(OSError):
            # This is how Linux numbers the CPU clock of a process. Python lacks the C function
            # that computes the number, clock_getcpuclockid(3).
            clock_id = (~pid << 3) | _CPUCLOCK_SCHED
            total += time.clock_gettime(clock_id)
    return total


def run_job(
    command: Sequence[str],
    limits: ResourceLimits,
    seconds: float,
    environment: Mapping[str, str] | None = None,
) -> tuple[ExitReason | None, bytes]:
    """Run a command for at most `seconds`. Return why it failed, or None, and its output."""
    log = LogBuffer()
    with contextlib.ExitStack() as cleanup:
        with interrupts_deferred():
            process = Process(command, log, limits, environment)
            cleanup.callback(process.stop, gently=False)
        in_time = process.wait(seconds)
        failure = process.exit_reason() if process.exit_code() else None
    if not in_time:
        failure = ExitReason(ExitKind.TIMED_OUT, f"took more than {seconds:g} s")
    output, _ = log.read(0)
    return failure, output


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
