"""This module collects the output of the switch's core."""

from router.bridge.port import BridgePort
from router.output import Events
from router.wire import offload


class BridgeOutput(Events):
    """A BridgeOutput keeps the frames to send, until the core's driver takes them."""

    def __init__(self) -> None:
        super().__init__()
        self.frames: list[tuple[BridgePort, bytes, bytes]] = []
        """Each item is an egress port, a frame and its vnet_hdr."""

    def send(self, port: BridgePort, frame: bytes, vnet_hdr: bytes = offload.NONE) -> None:
        port.sent += 1
        self.frames.append((port, frame, vnet_hdr))
