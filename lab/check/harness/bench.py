"""A bench tests one device alone, with the checker at the other end of each of its links.

A check sends frames to the device, and says which frames it expects back. Every frame that the
device sends goes into an inbox, and stays there until a step of the check takes it. Simulated peers
may also answer the frame, as a neighbour answers an ARP request. The bench records every step in a
`Trace`, so that the engine can repeat it, and in a `StepLog`, which the student reads.

The bench never waits for a fixed time. It waits for an expected frame while the device is working,
and for a short time after the device has gone to sleep (see `timeouts.py`). To show that the device
ignored a frame, the bench needs the device to answer a later frame.

Each kind of assignment extends `BaseBench` with its own frames and peers. A plain `BaseBench` is
used to repeat a case from a `Setup`.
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
    Peers,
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
"""An expected frame counts as missing once the device has slept for this many seconds."""
MAX_FRAMES = 5000
"""One process of the device may send this many frames, plus the extra frames below."""
EXTRA_FRAMES_PER_SEND = 4
"""The device may send this many more frames for each frame that the check sends to it."""
MAX_WAITS = 100
"""A check may wait for this many frames in a row without sending anything.

Without this limit, a device that sends slowly and never stops could keep a check running for ever.
"""
_MIN_WAIT_SECONDS = 0.01
"""A frame that comes sooner than this does not count towards `MAX_WAITS`."""
_MAX_READ_SECONDS = 0.05
"""While the bench waits for a frame, it checks the device's state at least this often."""
_BUSY_POLLING_SECONDS = 0.05
"""A device that has read every frame counts as idle after using this much more CPU time."""
_UNEXPECTED_FRAMES_SHOWN = 4

F = TypeVar("F", bound=BaseFrame)


class Rig(NamedTuple):
    """A Rig is a device together with its topology and the wires that lead to it."""

    topology: Topology
    device: Device
    wires: Wires


class BaseBench(Generic[F]):
    """A BaseBench exchanges frames of the type `F` with one device, and knows no protocol."""

    busy_seconds = 2.5
    """The device may use this much CPU time for one step."""

    def __init__(self, rig: Rig, frame_type: type[F], setup: Setup | None = None) -> None:
        self.log = StepLog()
        self.clock = rig.wires.clock
        self.topology = rig.topology
        self.traces: list[Trace] = []
        """There is one trace for each time that the device was started."""
        self.frames_sent = 0
        """This counts the frames that the check has sent."""
        self.frames_matched = 0
        """This counts the expected frames that have come."""
        self.frames_read = 0
        """This counts all the frames that the device has sent."""
        self.recorded_responses: dict[int, list[BaseFrame]] = {}
        """This maps the number of a check's frame to the device's responses in an earlier run.

        The bench does not send a frame whose number is here. It gives the check the recorded
        responses instead, so that the check can continue.
        """
        self.is_running = False
        self._device = rig.device
        self._wires = rig.wires
        self._frame_type = frame_type
        self._setup = setup or Setup("")
        # On each link, the near end belongs to the device, and the far end to the checker.
        # `make_bench_topology` puts the near end first.
        self._far_ends = {link.ends[0].name: link.ends[1] for link in rig.topology.links}
        self._near_names = {far: name for name, far in self._far_ends.items()}
        self._inbox: deque[F] = deque(maxlen=MAX_FRAMES)
        self._answered_since_send = False
        self._device_was_sent_a_frame = False
        self._device_has_read_a_frame = False
        self._waits_in_a_row = 0
        self._frames_left = MAX_FRAMES
        self._earlier_cpu_seconds = 0.0
        self._silent_addresses: frozenset[str] = frozenset()
        self._links_down: set[str] = set()

    # Each kind of assignment overrides these methods.

    def setup(self) -> Setup:
        """Return the setup with which the device will be started."""
        return self._setup

    def silent_peers(self) -> frozenset[str]:
        """Return the addresses of the peers that do not answer the device at present."""
        return self._silent_addresses

    def warm_up(self) -> None:
        """Prepare a device that has just started."""

    def shows_life(self) -> bool:
        """Return whether the device sends anything at all."""
        return any(exchange.frames for exchange in self.traces[-1].exchanges)

    def is_worth_showing(self, frame: F) -> bool:
        """Return whether a report should show this frame when another was expected."""
        return True

    # Checks call these methods.

    def send_frame(self, interface: str, data: bytes, note: str | None = "") -> None:
        """Send a frame to one of the device's interfaces. The first frame starts the device.

        The report shows the note beside the frame. If `note` is None, it leaves the frame out.
        """
        self.start()
        self.frames_sent += 1
        self._answered_since_send = False
        if note is not None:
            self.log.note_frame(BaseFrame(interface, data), to_router=True, remark=note)
        if self.frames_sent in self.recorded_responses:
            now = self.clock.time()
            earlier = self.recorded_responses[self.frames_sent]
            self._inbox += (self._frame_type(f.interface, f.data, now) for f in earlier)
        else:
            self.run_step(Send(interface, data, self.silent_peers()), self.frames_sent)

    def poll(
        self, match: Callable[[F], bool], within: float = EXPECT_TIMEOUT, sweep: bool = True
    ) -> F | None:
        """Take the first matching frame from the inbox, or wait for one. Return None on timeout.

        `within` is how long the device may sleep before it sends the frame. Some starter code sends
        its ARP requests only from a periodic timer, which it calls a sweep. The setup of such a
        device has an `extra_wait`. If `sweep` is true, that time is added to `within`.
        """
        self.start()
        if sweep:
            within += self.traces[-1].setup.extra_wait
        timeout = self._device.timeout(
            sleep_budget=within, work_budget=within + self._work_budget()
        )
        candidates = list(self._inbox)
        expired = False
        began = self.clock.monotonic()
        while True:
            if frame := next(filter(match, candidates), None):
                if frame in self._inbox:
                    self._inbox.remove(frame)
                if self.clock.monotonic() > began + _MIN_WAIT_SECONDS:
                    self._waits_in_a_row += 1
                if self._waits_in_a_row > MAX_WAITS:
                    raise self._too_many_frames_failure(frame)
                return frame
            if expired:
                return None
            candidates = self._read(min(_MAX_READ_SECONDS, within / 2))
            if not any(map(match, candidates)):
                state = self._state()
                expired = timeout.has_expired(state)
                # The device may have sent the frame just before its state was read.
                candidates += self._read(0)
                if expired and state.has_unread and not any(map(match, candidates)):
                    raise self._not_reading_failure()

    def await_frame(
        self, what: str, match: Callable[[F], bool], on: str | None, within: float, cause: str
    ) -> F:
        """Wait for a matching frame and return it. Fail if none comes.

        `what` describes the frame to the student. If `on` names an interface, the device must send
        the frame from that interface.
        """
        self.start()
        what_and_where = f"{what} from {on}" if on else what
        self.log.show_progress(f"waiting for {what_and_where}")
        frame = self.poll(match, within)
        if frame is None:
            others = [other for other in self._inbox if self.is_worth_showing(other)]
            for other in others[-_UNEXPECTED_FRAMES_SHOWN:]:
                self.log.note_frame(other, to_router=False, remark="unexpected")
            raise MissingFrame(f"expected {what_and_where}, but it did not come", cause)
        self.log.note_frame(frame, to_router=False)
        self._answered_since_send = True
        self.frames_matched += 1
        if on and frame.interface != on:
            raise MissingFrame(
                f"expected {what_and_where}, but the router sent it from {frame.interface}", cause
            )
        return frame

    def expect_nothing(self, what: str, match: Callable[[F], bool], cause: str = "") -> None:
        """Fail if the device has sent a matching frame.

        A device that does nothing at all must not pass. So if no expected frame has come since the
        check last sent one, this first tests that the device answers something.
        """
        if not self._answered_since_send and not self.shows_life():
            raise Failure(
                "the router answered no frame at all; a check that expects no reply passes only "
                "if the router also answers a valid packet"
            )
        if unexpected := self.take(match):
            self.log.note_frame(unexpected[0], to_router=False)
            raise UnexpectedFrame(f"the router sent {what}, and should not have", cause)

    def put_back(self, frame: F) -> None:
        """Put a frame back in the inbox, so that a later step can match it."""
        self._inbox.append(frame)

    def advise(self, does: str, should: str) -> None:
        """Tell the student about a mistake that costs no points.

        `does` completes the sentence "Your router ...". `should` says what is correct.
        """
        self.log.advice.append((does, should))

    def take(self, match: Callable[[F], bool]) -> list[F]:
        """Wait until the device is idle, and then take every matching frame from the inbox."""
        self.settle()
        taken = [frame for frame in self._inbox if match(frame)]
        taken_set = set(taken)
        self._inbox = deque((frame for frame in self._inbox if frame not in taken_set), MAX_FRAMES)
        return taken

    def settle(self) -> ProgramState:
        """Wait until the device is idle: it has read every frame and has gone to sleep."""
        self.start()
        exchanges = self.traces[-1].exchanges
        read_timeout = self._device.timeout(
            sleep_budget=math.inf, work_budget=EXPECT_TIMEOUT + self._work_budget()
        )
        # A device that polls its sockets in a loop never sleeps.
        busy_timeout = Timeout(math.inf, _BUSY_POLLING_SECONDS, self.clock)
        # A device may send a new request after every reply of a peer, and never stop.
        reply_timeout = Timeout(self.busy_seconds, self.busy_seconds, self.clock)
        while True:
            state = self._state()
            exchanges_before = len(exchanges)
            self._read(0)
            peer_replied = len(exchanges) != exchanges_before
            if read_timeout.has_expired(state) and state.has_unread:
                raise self._not_reading_failure()
            is_idle = not state.has_unread and (not state.busy or busy_timeout.has_expired(state))
            if (reply_timeout.has_expired(state) or not peer_replied) and is_idle:
                exchanges[-1].became_idle = True
                return state
            if not peer_replied:
                self._read(POLL_SECONDS / 2)

    def terminate(self) -> list[F]:
        """Send the device SIGTERM, and return the frames that it sent before it exited."""
        self.log.note("sent SIGTERM")
        self.run_step(Terminate())
        return self._read(0)

    def start(self) -> None:
        """Start the device, unless it is running already."""
        if self.is_running:
            return
        self.is_running = True
        self._device_was_sent_a_frame = False
        self._device_has_read_a_frame = False
        self._frames_left = MAX_FRAMES
        setup = self.setup()
        self.traces.append(Trace(setup, [Exchange(Start(), self.clock.time())]))
        self._device.start(setup.table_text, setup.static_arp)
        try:
            self._device.await_ready()
        except DeviceFailure as failure:
            raise self._record_failure(failure) from None
        self.warm_up()

    def restart(self) -> None:
        """Stop the device. The next step starts it again, and its setup may change until then."""
        self._device.stop()
        self.is_running = False
        self._earlier_cpu_seconds += self._device.cpu_seconds
        self._device.cpu_seconds = 0
        while self._wires.read(0):
            pass
        self._inbox.clear()

    # The runner and the engine call these methods.

    def run_step(
        self, step: BenchStep, number: int | None = None, is_peer_reply: bool = False
    ) -> None:
        """Carry out one step, and add it to the trace. `Exchange` explains the other arguments."""
        self.start()
        first_frame_pending = self._device_was_sent_a_frame and not self._device_has_read_a_frame
        if first_frame_pending and not is_peer_reply:
            # This shows whether the device reads at all, so that a later hang is reported as one.
            self.settle()
        self.traces[-1].exchanges.append(Exchange(step, self.clock.time(), is_peer_reply, number))
        if isinstance(step, Send):
            self._device_was_sent_a_frame = True
            self._silent_addresses = step.silent_peers
            if not is_peer_reply:
                self._frames_left += EXTRA_FRAMES_PER_SEND
                self._waits_in_a_row = 0
            self._wires.send(self._far_ends[step.interface], step.data)
        elif isinstance(step, SetCarrier):
            if step.up:
                self._links_down.discard(step.interface)
            else:
                self._links_down.add(step.interface)
            self._wires.set_carrier(self._far_ends[step.interface], step.up)
        elif isinstance(step, Terminate):
            self._device.stop(gently=True)

    @property
    def steps(self) -> list[str]:
        """These are the latest steps of the check, as a report shows them."""
        return self.log.steps

    @property
    def cpu_seconds(self) -> float:
        """This is the CPU time that the device has used on this bench, over all its restarts."""
        return self._earlier_cpu_seconds + self._device.cpu_seconds

    def finish(self) -> tuple[str, bytes]:
        """Stop the device and bring its links up again. Return its output and a pcap file."""
        self.restart()
        while self._links_down:
            self._wires.set_carrier(self._far_ends[self._links_down.pop()], True)
        return self._device.output(), self._wires.take_pcap()

    def _state(self) -> ProgramState:
        """Return the device's state. Raise `DeviceFailure` if it has exited or passed a limit."""
        try:
            state = self._device.require_alive()
        except DeviceFailure as failure:
            self._record_frames(0)  # the trace needs the frames that the device sent last
            raise self._record_failure(failure) from None
        if self._device_was_sent_a_frame and not state.has_unread:
            self._device_has_read_a_frame = True
        return state

    def _work_budget(self) -> float:
        """Return the CPU time for one step. A device that may still be starting gets more."""
        return self.busy_seconds if self._device_has_read_a_frame else START_TIMEOUT

    def _record_failure(self, failure: DeviceFailure) -> DeviceFailure:
        self.traces[-1].device_failure = failure
        return failure

    def _not_reading_failure(self) -> DeviceFailure:
        """Record and return the failure of a device that leaves frames unread."""
        cause = (
            "a router must not block on anything but the next frame, "
            "and must not get stuck in a loop"
        )
        if self._device_has_read_a_frame:
            return self._record_failure(DeviceHung("the router has stopped reading frames", cause))
        problem = f"the router has not read a frame after {START_TIMEOUT:g} s"
        return self._record_failure(NeverStarted(problem, cause))

    def _too_many_frames_failure(self, example: F) -> DeviceFailure:
        """Record and return the failure of a device that does not stop sending."""
        # The trace ends with the step that caused the frames, and does not keep those frames.
        exchanges = self.traces[-1].exchanges
        while exchanges[-1].is_peer_reply:
            exchanges.pop()
        exchanges[-1].frames = []
        exchanges[-1].became_idle = False
        for exchange in exchanges:  # thousands of copies of a frame would make every replay slow
            distinct = {(frame.interface, frame.data): frame for frame in exchange.frames}
            exchange.frames = list(distinct.values())
        cause = "a router should send only a few frames for each frame it receives, and then wait"
        return self._record_failure(
            LimitExceeded(f"the router sends frames without end, such as {example}", cause)
        )

    def _record_frames(self, seconds: float) -> list[F]:
        """Read the device's frames from the wires, add them to the trace, and return them."""
        frames = [
            self._frame_type(self._near_names[captured.interface], captured.data, captured.time)
            for captured in self._wires.read(seconds)
            if not captured.outgoing
        ]
        self.traces[-1].exchanges[-1].frames += frames
        self.traces[-1].observed_until = self.clock.time()
        self.frames_read += len(frames)
        self._frames_left -= len(frames)
        return frames

    def _read(self, seconds: float) -> list[F]:
        """Put the device's new frames in the inbox, let the peers answer them, and return them."""
        frames = self._record_frames(seconds)
        self._inbox += frames
        if frames and self._frames_left < 0:
            raise self._too_many_frames_failure(frames[-1])
        if peers := self.traces[-1].setup.peers:
            for frame in frames:
                self._send_peer_reply(peers, frame)
        return frames

    def _send_peer_reply(self, peers: Peers, frame: F) -> None:
        """Send the peers' reply to a frame of the device, if they have one."""
        silent = self.silent_peers()
        if data := peers.answer(frame, silent):
            self.run_step(Send(frame.interface, data, silent), is_peer_reply=True)
            if self.frames_sent:  # the report begins with the check's first frame
                reply = BaseFrame(frame.interface, data)
                self.log.note_frame(reply, to_router=True, remark="a neighbour's reply")
