"""This module gives batches of received frames to the switch.

`relay_batch` has the same effect as calling `Bridge.receive` for each frame, and sending the
output. It is faster because it remembers where the core forwarded the first frame with certain MACs
and a certain tag, and sends the later frames of the batch there without asking the core.
"""

from collections.abc import Callable

from router.bridge.core import Bridge
from router.bridge.port import BridgePort
from router.fast_path.rx_queue import Batch
from router.wire import ethernet, offload, vlan

_HEADER = slice(offload.SIZE, offload.SIZE + ethernet.SOURCE.stop + vlan.TAG_SIZE)
"""These are a frame's MACs, and its tag if it has one. They decide where it goes."""
_MAX_DECISIONS = 32

_Decision = tuple[BridgePort, bytes | None]
"""This is an egress port, and the bytes that replace `_HEADER`, or None if those stay."""


def relay_batch(
    bridge: Bridge,
    port: BridgePort,
    batch: Batch,
    now: float,
    send_output: Callable[[], None],
    send_burst: Callable[[BridgePort, Batch], None],
) -> None:
    """Relay the frames in order. `send_output` must send and clear the core's output."""
    decisions: dict[bytes, _Decision] = {}
    bursts: dict[BridgePort, Batch] = {}

    def send_bursts() -> None:
        for egress, frames in bursts.items():
            port.received += len(frames)
            bridge.forwarded += len(frames)
            egress.sent += len(frames)
            send_burst(egress, frames)
        bursts.clear()

    send_output()
    for frame in batch:
        header = frame[_HEADER].tobytes()
        if header in decisions and len(frame) > _HEADER.stop + 2:
            egress, new_header = decisions[header]
            leaving = frame if new_header is None else _with_header(frame, new_header)
            bursts.setdefault(egress, []).append(leaving)
            continue
        send_bursts()
        forwarded_before = bridge.forwarded
        data = frame[offload.SIZE :].tobytes()
        bridge.receive(port, data, now, frame[: offload.SIZE].tobytes())
        # The core has learned the source, and that may have made an earlier decision wrong.
        source = header[ethernet.SOURCE]
        if bridge.forwarded == forwarded_before or any(key.startswith(source) for key in decisions):
            decisions.clear()
        elif (
            not (bridge.output.observer or bridge.storm_control) and len(decisions) < _MAX_DECISIONS
        ):
            ((egress, sent, _),) = bridge.output.frames
            added = len(sent) - len(data)
            decisions[header] = (egress, sent[: len(header) + added] if added else None)
        send_output()
    send_bursts()


def _with_header(frame: memoryview, header: bytes) -> memoryview:
    """Return a copy of the frame with a tag added or removed."""
    added = len(header) - (_HEADER.stop - _HEADER.start)
    copy = bytearray(offload.shifted(frame[: offload.SIZE].tobytes(), added) + header)
    copy += frame[_HEADER.stop :]
    return memoryview(copy)
