"""The device under test: starting it, and telling whether it is still at work."""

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
POLL_SECONDS = 0.002
MAX_CPU_SECONDS = 100
"""For one process. A router that polls needs most of this for the longest check."""
_LOADING_SECONDS = 0.3
_HOW_IT_STARTS = {
    IoMethod.RAW: "it is started as `CMD RTABLE IFACE...`, "
    "and needs an AF_PACKET socket bound to each IFACE",
    IoMethod.VNS: "it is started as `CMD -s SERVER -p PORT -r RTABLE`; a Java router of CS640 "
    "needs `--via vns-java`, and one that opens raw sockets `--via raw`",
    IoMethod.VNS_JAVA: "it is started as `CMD -v NAME -s SERVER -p PORT`, and speaks first; "
    "an `sr` needs `--via vns`",
    IoMethod.LINUX: "a routing daemon must stay in the foreground, and listen there",
}


class Device(ABC):
    timeouts_disabled = False
    """Whether it may take as long as it likes, as under a debugger."""
    cpu_seconds = 0.0
    """How much processor time it had used at the last look."""

    def __init__(self, node: str, via: IoMethod = IoMethod.RAW, clock: Clock = time) -> None:
        self.node, self._via, self.clock = node, via, clock

    @abstractmethod
    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        """Start it with this text in its route file. A router that takes a static ARP table gets
        `macs`, or for None those of its neighbours in the topology."""

    @abstractmethod
    def state(self) -> ProgramState: ...

    @abstractmethod
    def stop(self, gently: bool = False) -> None: ...

    @abstractmethod
    def output(self) -> str:
        """What it has printed in this check."""

    def timeout(self, sleep: float, work: float) -> Timeout:
        return (
            Timeout(math.inf, math.inf)
            if self.timeouts_disabled
            else Timeout(sleep, work, self.clock)
        )

    def await_ready(self) -> None:
        """It has opened its sockets and gone to sleep. One that polls never sleeps, and one with
        a large table may still be reading it; frames wait for it in the sockets."""
        opening, loading = self.timeout(START_TIMEOUT, START_TIMEOUT), None
        pause = POLL_SECONDS
        while True:
            state = self.state()
            if state.exit_reason:
                raise _failure(NeverStarted, state.exit_reason, " as it started")
            if state.listening:
                loading = loading or Timeout(math.inf, _LOADING_SECONDS, self.clock)
                if not state.busy or loading.has_expired(state):
                    return
            elif opening.has_expired(state):
                raise NeverStarted(
                    f"after {START_TIMEOUT:g} s the router has not {self._via.ready_condition}",
                    _HOW_IT_STARTS[self._via],
                )
            self.clock.sleep(pause)
            pause = min(pause * 1.2, 0.01)

    def require_alive(self) -> ProgramState:
        state = self.state()
        if state.exit_reason:
            raise _failure(DeviceFailure, state.exit_reason)
        self.cpu_seconds = state.cpu_seconds
        if state.cpu_seconds > MAX_CPU_SECONDS * slowdown_factor():
            raise LimitExceeded(
                f"the router has used more than {MAX_CPU_SECONDS} s of processor time",
                "a router sleeps until the next frame comes, and has no endless loop",
            )
        return state


class BaseTerminalDevice(Device):
    """The user's own router, outside the sandbox, with the user's input and output."""

    timeouts_disabled = True
    _process: "subprocess.Popen[bytes] | None" = None

    @abstractmethod
    def _launch(self, table: str) -> "subprocess.Popen[bytes]": ...

    @abstractmethod
    def _sockets(self) -> ProgramState: ...

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._process = self._launch(table)

    def state(self) -> ProgramState:
        sockets = self._sockets()
        code = self._process.poll() if self._process else None
        ending = None if code is None else ExitReason(ExitKind.EXITED, "has ended", code)
        return ProgramState(ending, listening=sockets.listening, has_unread=sockets.has_unread)

    def stop(self, gently: bool = False) -> None:
        """At a terminal that is left to the user, who may be in the middle of a step."""
        if self._process and self._process.poll() is None:
            if os.isatty(0) and not gently:
                print("\nThe check is over. End the router to go on.", file=sys.stderr)
            else:
                self._process.terminate()
            self._process.wait()

    def output(self) -> str:
        return ""


def _failure(kind: type[DeviceFailure], ending: ExitReason, when: str = "") -> DeviceFailure:
    failure = kind(f"the router {ending}{when}", _cause_of(ending))
    failure.exit_kind = ending.kind
    return failure


def _cause_of(ending: ExitReason) -> str:
    match ending.kind, ending.code:
        case ExitKind.BAD_MESSAGE, _:
            return "a VNS message is its length, its type, a known interface and a whole frame"
        case ExitKind.EXITED, 0:
            return "a router must keep running: read frames in a loop that never ends"
        case ExitKind.EXITED, 126 | 127:
            return (
                "the program or its interpreter is missing or not executable, "
                "or its #! line ends in a Windows CRLF"
            )
        case ExitKind.SIGNAL, signal.SIGSEGV | signal.SIGABRT:
            return "no input may crash a router; in C or C++, `lab check --sanitize` names the line"
    return ""
