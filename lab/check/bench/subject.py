"""The router under test, as a process: starting it, and telling whether it is still at work."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from lab.check.failure import Failure
from lab.net.channel.calls import ProgramState
from lab.topology.model import StaticRoute

START_SECONDS = 8.0
POLL = 0.003


class NeverStarted(Failure):
    """The router did not get as far as reading frames."""


class Subject(ABC):
    def __init__(self, node: str) -> None:
        self.node = node

    @abstractmethod
    def _launch(self, routes: list[StaticRoute]) -> None: ...

    @abstractmethod
    def state(self) -> ProgramState: ...

    @abstractmethod
    def stop(self, gently: bool = False) -> None: ...

    @abstractmethod
    def output(self) -> str:
        """What it has printed in this check."""

    def start(self, routes: list[StaticRoute]) -> None:
        self._launch(routes)
        self._deadline = time.monotonic() + START_SECONDS

    def await_ready(self, knock: Callable[[], None]) -> None:
        """It is ready when it has read a harmless frame, which `knock` sends."""
        self._until(
            lambda state: state.listening,
            "has not opened a raw socket on each interface",
            "it is started as `CMD RTABLE IFACE...`, "
            "and needs an AF_PACKET socket bound to each IFACE",
        )
        knock()
        self._until(
            lambda state: not state.unread,
            "has not read a frame",
            "it may be stuck in a loop, or too slow in loading the routing table",
        )

    def require_alive(self) -> ProgramState:
        state = self.state()
        if state.ending:
            raise Failure(f"the router {state.ending}", _cause_of(state))
        return state

    def _until(self, done: Callable[[ProgramState], bool], failure: str, cause: str) -> None:
        pause = POLL
        while True:
            state = self.state()
            if state.ending:
                raise NeverStarted(f"the router {state.ending} as it started", _cause_of(state))
            if done(state):
                return
            if time.monotonic() > self._deadline:
                raise NeverStarted(f"after {START_SECONDS:g} s the router {failure}", cause)
            time.sleep(pause)
            pause = min(pause * 1.2, 0.05)


def _cause_of(state: ProgramState) -> str:
    if state.exit_code == 0:
        return "a router must keep running: read frames in a loop that never ends"
    if state.exit_code in (126, 127):
        return (
            "the program or its interpreter is missing or not executable, "
            "or its #! line ends in a Windows CRLF"
        )
    if "SIGSEGV" in (state.ending or "") or "SIGABRT" in (state.ending or ""):
        return (
            "a bad pointer or an overrun buffer; build with -g -fsanitize=address to see the line"
        )
    return ""
