"""One device on a test bench, with the checker at the other end of every link.

Nothing here waits for a fixed time. An expected frame is waited for while the device is at work,
and for a moment after it has gone to sleep. Silence is proved by a later answer.

A kind of assignment extends the bench with its own frames and peers. By itself, the bench repeats
a case from a `Setup`.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from lab.check.harness.device import POLL_SECONDS, START_TIMEOUT, Device
from lab.check.harness.failure import (
    DeviceFailure,
    DeviceHung,
    Failure,
    LimitExceeded,
    MissingFrame,
    NeverStarted,
    UnexpectedFrame,
)
from lab.check.harness.frame import BaseFrame
from lab.check.harness.step_log import StepLog
from lab.check.harness.timeouts import Timeout
from lab.check.harness.trace import (
    BenchStep,
    Exchange,
    Send,
    SetCarrier,
    Setup,
    Start,
    Terminate,
    Trace,
)
from lab.check.harness.wires import Wires
from lab.net.channel.calls import ProgramState
from lab.topology.model import Topology

EXPECT_TIMEOUT = 0.5
"""After so many seconds of the device's sleep, an expected frame has not come."""
MAX_FRAMES, EXTRA_FRAMES_PER_SEND = 5000, 4
"""The bound on the frames that one process may send."""
MAX_WAITS = 100
"""How many frames in a row may keep a check waiting, with nothing sent between them."""

F = TypeVar("F", bound=BaseFrame)


class Rig(NamedTuple):
    """A device, and the wires to it."""

    topology: Topology
    device: Device
    wires: Wires


class BaseBench(Generic[F]):
    busy_seconds = 2.5
    """How much processor time the device gets for one step."""

    def __init__(self, rig: Rig, frame_type: type[F], setup: Setup | None = None) -> None:
        self.log, self.clock, self.topology = StepLog(), rig.wires.clock, rig.topology
        self.traces: list[Trace] = []
        """One for each time that the device was started."""
        self.frames_sent = self.frames_matched = self.frames_read = self._waits = 0
        self.recorded_responses: dict[int, list[BaseFrame]] = {}
        """The script's frames with these numbers are not sent. The script gets the frames that
        followed them in an earlier run, so that it can go on."""
        self.is_running = False
        self._device, self._wires = rig.device, rig.wires
        self._frame_type, self._setup = frame_type, setup or Setup("")
        self._far_ends = {link.ends[0].name: link.ends[1] for link in rig.topology.links}
        self._sides = {far: name for name, far in self._far_ends.items()}
        self._inbox: deque[F] = deque(maxlen=MAX_FRAMES)
        self._answered = self._has_read = self._was_sent = False
        self._frames_left, self._seconds_before = MAX_FRAMES, 0.0
        self._silent: frozenset[str] = frozenset()
        self._links_down: set[str] = set()

    # A kind of assignment replaces these.

    def setup(self) -> Setup:
        return self._setup

    def silent_peers(self) -> frozenset[str]:
        return self._silent

    def warm_up(self) -> None:
        """Prepare a device that has just started."""

    def shows_life(self) -> bool:
        """Return whether the device sends anything at all."""
        return any(exchange.frames for exchange in self.traces[-1].exchanges)

    def is_worth_showing(self, frame: F) -> bool:
        """Return whether a report should show this frame when another was expected."""
        return True

    # Checks use these.

    def send_frame(self, interface: str, data: bytes, note: str | None = "") -> None:
        """The first frame starts the device. With no `note`, the report leaves the frame out."""
        self.start()
        self.frames_sent += 1
        self._answered = False
        if note is not None:
            self.log.note_frame(BaseFrame(interface, data), True, note)
        if self.frames_sent in self.recorded_responses:
            now = self.clock.time()
            earlier = self.recorded_responses[self.frames_sent]
            self._inbox += (self._frame_type(f.interface, f.data, now) for f in earlier)
        else:
            self.run_step(Send(interface, data, self.silent_peers()), self.frames_sent)

    def poll(
        self, match: Callable[[F], bool], within: float = EXPECT_TIMEOUT, sweep: bool = True
    ) -> F | None:
        """Return the first frame that matches and that no earlier step took, if one comes."""
        self.start()
        within += self.traces[-1].setup.extra_wait if sweep else 0
        timeout = self._device.timeout(within, within + self._work_allowed())
        candidates, expired, began = list(self._inbox), False, self.clock.monotonic()
        while True:
            if frame := next(filter(match, candidates), None):
                if frame in self._inbox:
                    self._inbox.remove(frame)
                self._waits += self.clock.monotonic() > began + 0.01
                if self._waits > MAX_WAITS:
                    raise self._flood(frame)
                return frame
            if expired:
                return None
            candidates = self._read(min(0.05, within / 2))
            if not any(map(match, candidates)):
                state = self._state()
                expired = timeout.has_expired(state)
                candidates += self._read(0)
                if expired and state.has_unread and not any(map(match, candidates)):
                    raise self._stuck()

    def await_frame(
        self, what: str, match: Callable[[F], bool], on: str | None, within: float, cause: str
    ) -> F:
        """Fail unless a matching frame comes, and from the interface `on` if that is given."""
        self.start()
        what_and_where = f"{what} from {on}" if on else what
        self.log.show_progress(f"waiting for {what_and_where}")
        frame = self.poll(match, within)
        if frame is None:
            for other in [*filter(self.is_worth_showing, self._inbox)][-4:]:
                self.log.note_frame(other, False, "unexpected")
            raise MissingFrame(f"expected {what_and_where}, but it did not come", cause)
        self.log.note_frame(frame, False)
        self._answered, self.frames_matched = True, self.frames_matched + 1
        if on and frame.interface != on:
            raise MissingFrame(f"{what} came out of {frame.interface}, not {on}", cause)
        return frame

    def expect_nothing(self, what: str, match: Callable[[F], bool], cause: str = "") -> None:
        """Fail if such a frame has come by the time the router has answered something later."""
        if not self._answered and not self.shows_life():
            raise Failure("the router answers nothing at all, so its silence proves nothing")
        for frame in self.take(match)[:1]:
            self.log.note_frame(frame, False)
            raise UnexpectedFrame(f"the router sent {what}, and should not have", cause)

    def put_back(self, frame: F) -> None:
        """Let later steps match a frame that a step has taken."""
        self._inbox.append(frame)

    def advise(self, does: str, should: str) -> None:
        """Tell the student of a fault that costs nothing."""
        self.log.advice.append((does, should))

    def take(self, match: Callable[[F], bool]) -> list[F]:
        """Return every matching frame so far, once the device has nothing left to do."""
        self.settle()
        taken = [frame for frame in self._inbox if match(frame)]
        gone = set(taken)
        self._inbox = deque((f for f in self._inbox if f not in gone), MAX_FRAMES)
        return taken

    def settle(self) -> ProgramState:
        """Wait until the device has read all that was sent and is asleep."""
        self.start()
        exchanges = self.traces[-1].exchanges
        reading = self._device.timeout(math.inf, EXPECT_TIMEOUT + self._work_allowed())
        # A device that polls never sleeps, and one that asks without end never falls quiet.
        working = Timeout(math.inf, 0.05, self.clock)
        asking = Timeout(self.busy_seconds, self.busy_seconds, self.clock)
        while True:
            state, steps = self._state(), len(exchanges)
            self._read(0)
            if reading.has_expired(state) and state.has_unread:
                raise self._stuck()
            is_done = not state.has_unread and (not state.busy or working.has_expired(state))
            if (asking.has_expired(state) or len(exchanges) == steps) and is_done:
                exchanges[-1].became_idle = True
                return state
            if len(exchanges) == steps:
                self._read(POLL_SECONDS / 2)

    def terminate(self) -> list[F]:
        """Send the device SIGTERM, and return the frames that it sent before it ended."""
        self.log.note("sent SIGTERM")
        self.run_step(Terminate())
        return self._read(0)

    def start(self) -> None:
        """Start the device now, if no step has yet."""
        if self.is_running:
            return
        self.is_running, self._has_read, self._was_sent = True, False, False
        self._frames_left, setup = MAX_FRAMES, self.setup()
        self.traces.append(Trace(setup, [Exchange(Start(), self.clock.time())]))
        self._device.start(setup.table_text, setup.static_arp)
        try:
            self._device.await_ready()
        except DeviceFailure as ended:
            raise self._note_end(ended) from None
        self.warm_up()

    def restart(self) -> None:
        """End the device. The next step starts a new one, so its setup can change until then."""
        self._device.stop()
        self.is_running = False
        self._seconds_before += self._device.cpu_seconds
        self._device.cpu_seconds = 0
        while self._wires.read(0):
            pass
        self._inbox.clear()

    # The runner and the engine use these.

    def run_step(self, step: BenchStep, number: int | None = None, automatic: bool = False) -> None:
        """Carry out one step, and add it to the trace."""
        self.start()
        if self._was_sent and not self._has_read and not automatic:
            self.settle()  # to tell a device that hangs from one that never read
        self.traces[-1].exchanges.append(Exchange(step, self.clock.time(), automatic, number))
        if isinstance(step, Send):
            self._was_sent, self._silent = True, step.silent_peers
            if not automatic:
                self._frames_left, self._waits = self._frames_left + EXTRA_FRAMES_PER_SEND, 0
            self._wires.send(self._far_ends[step.interface], step.data)
        elif isinstance(step, SetCarrier):
            (self._links_down.discard if step.up else self._links_down.add)(step.interface)
            self._wires.set_carrier(self._far_ends[step.interface], step.up)
        elif isinstance(step, Terminate):
            self._device.stop(gently=True)

    @property
    def cpu_seconds(self) -> float:
        return self._seconds_before + self._device.cpu_seconds

    def finish(self) -> tuple[str, bytes]:
        """End the device, and return its output and a pcap."""
        self.restart()
        while self._links_down:
            self._wires.set_carrier(self._far_ends[self._links_down.pop()], True)
        return self._device.output(), self._wires.take_pcap()

    def _state(self) -> ProgramState:
        try:
            state = self._device.require_alive()
        except DeviceFailure as ended:
            self._collect(0)  # the frames that it sent before it ended
            raise self._note_end(ended) from None
        self._has_read |= self._was_sent and not state.has_unread
        return state

    def _work_allowed(self) -> float:
        return self.busy_seconds if self._has_read else START_TIMEOUT

    def _note_end(self, ended: DeviceFailure) -> DeviceFailure:
        self.traces[-1].device_failure = ended
        return ended

    def _stuck(self) -> DeviceFailure:
        cause = "a router waits for nothing but the next frame, and has no endless loop"
        if self._has_read:
            return self._note_end(DeviceHung("the router has stopped reading frames", cause))
        problem = f"after {START_TIMEOUT:g} s the router has not read a frame"
        return self._note_end(NeverStarted(problem, cause))

    def _flood(self, last: F) -> DeviceFailure:
        exchanges = self.traces[-1].exchanges  # the trace keeps only the step that led to it
        while exchanges[-1].is_peer_reply:
            exchanges.pop()
        exchanges[-1].frames, exchanges[-1].became_idle = [], False
        for exchange in exchanges:  # thousands of copies of a frame would make every replay slow
            exchange.frames = list({(f.interface, f.data): f for f in exchange.frames}.values())
        cause = "a router sends a few frames for each that it receives, and then waits"
        return self._note_end(
            LimitExceeded(f"the router sends frames without end, such as {last}", cause)
        )

    def _collect(self, seconds: float) -> list[F]:
        heard = (c for c in self._wires.read(seconds) if not c.outgoing)
        frames = [self._frame_type(self._sides[c.interface], c.data, c.time) for c in heard]
        self.traces[-1].exchanges[-1].frames += frames
        self.traces[-1].observed_until = self.clock.time()
        self.frames_read += len(frames)
        self._frames_left -= len(frames)
        return frames

    def _read(self, seconds: float) -> list[F]:
        """Take in the frames that have come, and let the peers answer them."""
        frames, peers = self._collect(seconds), self.traces[-1].setup.peers
        self._inbox += frames
        if frames and self._frames_left < 0:
            raise self._flood(frames[-1])
        for frame in frames if peers else ():
            silent = self.silent_peers()
            if peers and (answer := peers.answer(frame, silent)):
                self.run_step(Send(frame.interface, answer, silent), automatic=True)
                if self.frames_sent:
                    self.log.note_frame(BaseFrame(frame.interface, answer), True, "in answer")
        return frames
