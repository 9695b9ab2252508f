"""What a check has done so far, in words and in frames."""

from collections import deque
from collections.abc import Callable
from typing import Any

_FRAMES_KEPT = 100


class Step(str):
    """A line of the record that has a frame behind it, so that it can be drawn too."""

    interface: str
    to_router: bool
    data: bytes
    remark: str


class Record:
    def __init__(self) -> None:
        self.steps: list[str] = []
        self.sent: deque[Any] = deque(maxlen=_FRAMES_KEPT)
        """By the check itself. A frame's `interface` is where it went in."""
        self.received: deque[Any] = deque(maxlen=_FRAMES_KEPT)
        self.advice: list[tuple[str, str]] = []
        self.follower: Callable[[str], None] = lambda _: None
        """Is told each step as it happens."""

    def note(self, text: str) -> None:
        self.steps.append(text)
        self.follower(text)

    def note_frame(self, frame: Any, to_router: bool, remark: str = "") -> None:
        way = "sent to" if to_router else "got from"
        step = Step(f"{way} {frame.interface}: {frame}{f' ({remark})' if remark else ''}")
        step.interface, step.to_router = frame.interface, to_router
        step.data, step.remark = frame.data, remark
        self.note(step)
