"""A device is the program under test. This module starts it, and reports why it stopped running.

Each backend has its own subclass of `Device`.
"""

import math
import os
import signal
import subprocess
import sys
import time
from abc import ABC, abstractmethod

from lab.check.harness.failure import DeviceFailure, LimitExceeded, NeverStarted
from lab.check.harness.timeouts import Clock, Timeout
from lab.common.machine_speed import slowdown_factor
from lab.net.channel.calls import ExitKind, ExitReason, ProgramState
from lab.topology.model import IoMethod

START_TIMEOUT = 8.0
"""A device has this many seconds to open its sockets, and as many again to read its first frame."""
POLL_SECONDS = 0.002
"""This is the shortest pause between two polls of the state of a device that is starting."""
MAX_CPU_SECONDS = 100
"""One process may use this much CPU time.

A router that polls its sockets in a loop needs most of this time for the longest check.
"""
_MAX_POLL_SECONDS = 0.01
_LOADING_SECONDS = 0.3
"""A device whose sockets are open counts as ready after using this much more CPU time."""
_NOT_EXECUTABLE, _NOT_FOUND = 126, 127
"""A shell exits with one of these statuses if it cannot run a command."""
_START_HINTS = {
    IoMethod.RAW: "the checker starts your router as `CMD RTABLE IFACE...`, "
    "and the router must bind an AF_PACKET socket to each IFACE",
    IoMethod.VNS: "the checker starts your router as `CMD -s SERVER -p PORT -r RTABLE`; "
    "a Java router of CS640 needs `--via vns-java`, "
    "and a router that opens raw sockets needs `--via raw`",
    IoMethod.VNS_JAVA: "the checker starts your router as `CMD -v NAME -s SERVER -p PORT`, "
    "and the router must send the first message; Stanford's `sr` needs `--via vns`",
    IoMethod.LINUX: "a routing daemon must stay in the foreground, and listen on UDP port 520",
}


class Device(ABC):
    """A Device starts and stops the program under test on one node, and reports its state."""

    timeouts_disabled = False
    """If this is true, the device may take any amount of time, as it must under a debugger."""
    cpu_seconds = 0.0
    """This is the CPU time that the device had used when `require_alive` was last called."""

    def __init__(self, node: str, io_method: IoMethod = IoMethod.RAW, clock: Clock = time) -> None:
        self.node = node
        self.clock = clock
        self._io_method = io_method

    @abstractmethod
    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        """Start the device, with the text `table` in its route file.

        A router that takes a static ARP table gets `macs`, which maps IP addresses to MAC
        addresses. If `macs` is None, it gets the addresses of its neighbours in the topology.
        """

    @abstractmethod
    def state(self) -> ProgramState: ...

    @abstractmethod
    def stop(self, gently: bool = False) -> None:
        """Stop the device. With `gently`, send it SIGTERM, so that it can send its last frames."""

    @abstractmethod
    def output(self) -> str:
        """Return what the device has printed during this check."""

    def timeout(self, sleep_budget: float, work_budget: float) -> Timeout:
        """Return a `Timeout` for this device. It never expires if timeouts are disabled.

        The device may sleep for `sleep_budget` seconds, and work for `work_budget` seconds.
        `Timeout` explains what counts as sleep and what counts as work.
        """
        if self.timeouts_disabled:
            return Timeout(math.inf, math.inf)
        return Timeout(sleep_budget, work_budget, self.clock)

    def await_ready(self) -> None:
        """Wait until the device has opened its sockets and has gone to sleep.

        Some devices do not go to sleep soon: one that polls its sockets in a loop never does, and
        another may be reading a large route file. So once the sockets are open, this waits only
        until the device has used `_LOADING_SECONDS` of CPU time. It is safe to send frames then,
        because they stay in the sockets until the device reads them.
        """
        open_timeout = self.timeout(START_TIMEOUT, START_TIMEOUT)
        load_timeout = None
        pause = POLL_SECONDS
        while True:
            state = self.state()
            if state.exit_reason:
                raise _exit_failure(NeverStarted, state.exit_reason, " as it started")
            if state.listening:
                if load_timeout is None:
                    load_timeout = Timeout(math.inf, _LOADING_SECONDS, self.clock)
                if not state.busy or load_timeout.has_expired(state):
                    return
            elif open_timeout.has_expired(state):
                condition = self._io_method.ready_condition
                raise NeverStarted(
                    f"the router has not {condition} after {START_TIMEOUT:g} s",
                    _START_HINTS[self._io_method],
                )
            self.clock.sleep(pause)
            pause = min(pause * 1.2, _MAX_POLL_SECONDS)

    def require_alive(self) -> ProgramState:
        """Return the device's state. Fail if it has exited, or has used too much CPU time."""
        state = self.state()
        if state.exit_reason:
            raise _exit_failure(DeviceFailure, state.exit_reason)
        self.cpu_seconds = state.cpu_seconds
        if state.cpu_seconds > MAX_CPU_SECONDS * slowdown_factor():
            raise LimitExceeded(
                f"the router has used more than {MAX_CPU_SECONDS} s of CPU time",
                "a router should sleep until the next frame comes, and not get stuck in a loop",
            )
        return state


class BaseTerminalDevice(Device):
    """A terminal device is the user's router, run on the user's terminal and with no sandbox."""

    timeouts_disabled = True
    _process: "subprocess.Popen[bytes] | None" = None

    @abstractmethod
    def _launch(self, table: str) -> "subprocess.Popen[bytes]": ...

    @abstractmethod
    def _socket_state(self) -> ProgramState:
        """Return a state of which only `listening` and `has_unread` are used."""

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._process = self._launch(table)

    def state(self) -> ProgramState:
        sockets = self._socket_state()
        status = self._process.poll() if self._process else None
        exit_reason = None if status is None else ExitReason(ExitKind.EXITED, "has exited", status)
        return ProgramState(exit_reason, listening=sockets.listening, has_unread=sockets.has_unread)

    def stop(self, gently: bool = False) -> None:
        """Stop the router, and wait until it has exited.

        At a terminal, the user may still be debugging the router. So this asks the user to stop it,
        unless `gently` is true.
        """
        if self._process and self._process.poll() is None:
            if os.isatty(0) and not gently:  # descriptor 0 is the standard input
                print("\nThe check is over. Stop your router to continue.", file=sys.stderr)
            else:
                self._process.terminate()
            self._process.wait()

    def output(self) -> str:
        return ""


def _exit_failure(
    failure_type: type[DeviceFailure], exit_reason: ExitReason, when: str = ""
) -> DeviceFailure:
    failure = failure_type(f"the router {exit_reason}{when}", _exit_hint(exit_reason))
    failure.exit_kind = exit_reason.kind
    return failure


def _exit_hint(exit_reason: ExitReason) -> str:
    """Return a hint for the student whose router exited in this way, or "" if there is none."""
    kind, code = exit_reason.kind, exit_reason.code
    if kind is ExitKind.BAD_MESSAGE:
        return (
            "a VNS message must have its length, its type, the name of one of the router's "
            "interfaces, and a whole frame"
        )
    if kind is ExitKind.EXITED and code == 0:
        return "a router must keep running: read frames in a loop that never ends"
    if kind is ExitKind.EXITED and code in (_NOT_EXECUTABLE, _NOT_FOUND):
        return (
            "the program or its interpreter is missing or not executable, "
            "or its #! line has a Windows line ending (CRLF)"
        )
    if kind is ExitKind.SIGNAL and code in (signal.SIGSEGV, signal.SIGABRT):
        return (
            "a router must not crash on any input; "
            "for C or C++, run `lab check --sanitize` to find the line that crashes"
        )
    return ""
