"""This module adds delay, jitter and loss to links.

It replaces netem, Linux's own network emulator, which some kernels lack.

A tc (traffic control) filter on the interface redirects each outgoing frame into a helper veth
pair. A thread of the supervisor reads the frame there, and drops it or queues it. When its delay is
over, the thread sends the frame on the real interface, with a *mark* that makes the filter let it
pass. A mark is a number that Linux keeps with a frame, and does not send.

The interface itself never changes, so a link can be impaired while a router is running. Frames keep
their order, as on a real wire.
"""

import math
import os
import random
import selectors
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable

from lab.net.supervisor import kernel_settings
from lab.net.supervisor.namespace import NodeNamespace, run_batch
from lab.topology.impairment import Impairment
from lab.topology.model import Interface
from router.drops import Drop
from router.fast_path.rx_queue import Batch
from router.fast_path.tagged_queue import TaggedRxQueue
from router.linux import raw
from router.wire import offload

MAX_QUEUED_BYTES = 16 << 20
_BATCH_SIZE = 64
_HELPER_INDEX_OFFSET = 1_000_000
"""A helper's interface index is that of the real interface plus this."""

# The filter is a program in classic BPF. `drivers/sniffer.py` explains the form of an instruction.
_LOAD_WORD = 0x20
_JUMP_IF_EQUAL = 0x15
_RETURN = 6
_MARK_OFFSET = 0xFFFFF014
"""A load from this special offset gives the frame's mark. Linux calls it SKF_AD_MARK."""
_MATCH = 0xFFFFFFFF
_NO_MATCH = 0
_UNMARKED_FILTER = (
    (_LOAD_WORD, 0, 0, _MARK_OFFSET),
    (_JUMP_IF_EQUAL, 0, 1, 0),  # Skip the next instruction unless the mark is 0.
    (_RETURN, 0, 0, _MATCH),
    (_RETURN, 0, 0, _NO_MATCH),
)


def _format_for_tc(program: raw.Filter) -> str:
    """Return a BPF program as `tc` reads it: the number of instructions, and then each of them."""
    instructions = [" ".join(map(str, instruction)) for instruction in program]
    return ",".join([str(len(program)), *instructions])


class NetemQueue:
    """A NetemQueue delays and drops the frames of one direction of one link."""

    def __init__(
        self,
        interface: Interface,
        index: int,
        namespace: NodeNamespace,
        selector: selectors.BaseSelector,
    ) -> None:
        self.impairment = Impairment()
        self._frames: deque[tuple[float, bytes]] = deque()
        """These frames are waiting. Each is stored with the time at which to send it."""
        self.drops: Counter[Drop] = Counter()
        self._queued_bytes = 0
        self._interface = interface.name
        self._namespace = namespace
        self._helper = helper = f"impair{index}"
        # One end of the helper pair is in the node, and the other is in the supervisor's namespace.
        add_helper = (
            f"link add name {helper} index {index + _HELPER_INDEX_OFFSET} mtu {interface.mtu} up "
            f"type veth peer name {helper} mtu {interface.mtu} netns {os.getpid()}"
        )
        namespace.run_batch("ip", [add_helper])
        # Without offloads, the frames arrive here as a real wire would carry them.
        namespace.run(kernel_settings.offloads_off_command(helper))
        run_batch("ip", [f"link set dev {helper} up"])
        listener = raw.open_socket(helper, raw.EVERY_PROTOCOL)
        self.rx_queue = TaggedRxQueue(listener, self.drops, selector, self, rings=True)
        self._tx_socket = namespace.open_socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._tx_socket.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 1)
        self._tx_socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
        self._tx_socket.bind((interface.name, 0))
        self._tx_socket.setblocking(False)

    def install_redirect(self) -> None:
        """Install the filter that redirects the interface's outgoing frames to this queue."""
        redirect = f"action mirred egress redirect dev {self._helper}"
        self._namespace.run_batch(
            "tc",
            [
                f"qdisc add dev {self._interface} clsact",
                f"filter add dev {self._interface} egress bpf bytecode "
                f"'{_format_for_tc(_UNMARKED_FILTER)}' {redirect}",
            ],
        )

    def remove(self) -> None:
        self._namespace.run_batch("tc", [f"qdisc del dev {self._interface} clsact"])
        self._namespace.run_batch("ip", [f"link del dev {self._helper}"])
        self._tx_socket.close()

    def enqueue(self, frames: Batch, now: float) -> None:
        """Drop or queue each of these frames.

        Linux has put a header about offloads in front of each frame (see router/wire/offload.py).
        That header is removed here.
        """
        impairment = self.impairment
        for frame in frames:
            if random.random() < impairment.loss:
                self.drops[Drop.LINK_LOSS] += 1
            elif self._queued_bytes >= MAX_QUEUED_BYTES:
                self.drops[Drop.LINK_FULL] += 1
            else:
                send_at = now + impairment.delay + random.uniform(-1, 1) * impairment.jitter
                self._frames.append((send_at, frame[offload.SIZE :].tobytes()))
                self._queued_bytes += len(frame) - offload.SIZE

    def send_ready_frames(self, now: float) -> None:
        """Send the frames at the head of the queue whose delay is over."""
        while self._next_send_time <= now:
            _, frame = self._frames.popleft()
            self._queued_bytes -= len(frame)
            try:
                self._tx_socket.send(frame)
            except OSError:  # The link is down, or the queue of its rate limit is full.
                self.drops[Drop.SEND_FAILED] += 1
        # An idle RxQueue frees its large buffer. It then returns any frames that were still there.
        if now >= self.rx_queue.next_idle_check:
            self.enqueue(self.rx_queue.check_idle(now), now)

    @property
    def next_wakeup(self) -> float:
        """This is the time at which `send_ready_frames` must next be called."""
        return min(self._next_send_time, self.rx_queue.next_idle_check)

    @property
    def _next_send_time(self) -> float:
        if not self._frames:
            return math.inf
        send_at, _ = self._frames[0]
        return send_at


class SoftNetem:
    """SoftNetem has a NetemQueue for each impaired interface, and one thread that serves them."""

    def __init__(self) -> None:
        self._queues: dict[Interface, NetemQueue] = {}
        self._selector = selectors.DefaultSelector()
        self._lock = threading.Lock()
        threading.Thread(target=self._run, daemon=True).start()

    def impair(
        self, interface: Interface, index: int, namespace: NodeNamespace, impairment: Impairment
    ) -> None:
        """Set the delay, jitter and loss of the frames that an interface sends."""
        needed = impairment.delay or impairment.jitter or impairment.loss
        queue = self._queues.get(interface)
        if queue and needed:
            queue.impairment = impairment
        elif queue:
            with self._lock:
                del self._queues[interface]
                queue.rx_queue.close()
            queue.remove()
        elif needed:
            queue = NetemQueue(interface, index, namespace, self._selector)
            queue.impairment = impairment
            with self._lock:
                self._queues[interface] = queue
            queue.install_redirect()

    def drops(self, ends: Iterable[Interface]) -> dict[str, int]:
        """Return how many frames the queues of these interfaces have dropped, by reason."""
        total: Counter[Drop] = Counter()
        for end in ends:
            if queue := self._queues.get(end):
                total += queue.drops.copy()  # The thread may change the original meanwhile.
        return {reason.name.lower(): count for reason, count in total.items()}

    def _run(self) -> None:
        timeout = None
        while True:
            ready = self._selector.select(timeout)
            with self._lock:
                now = time.monotonic()
                # A queue may have been removed since `select` returned.
                readable = {key.data for key, _ in ready}.intersection(self._queues.values())
                for queue in readable:
                    for frames in queue.rx_queue.read(_BATCH_SIZE, now):
                        queue.enqueue(frames, now)
                for queue in self._queues.values():
                    queue.send_ready_frames(now)
                wakeups = (queue.next_wakeup for queue in self._queues.values())
                wake_at = min(wakeups, default=math.inf)
            timeout = max(0.0, wake_at - time.monotonic()) if wake_at < math.inf else None
