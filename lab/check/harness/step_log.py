"""What a check has done so far, in words."""

from collections.abc import Callable

from lab.check.harness.frame import BaseFrame

_LINES_KEPT = 100


class FrameLine(str):
    """A line of the record that has a frame behind it, so that it can be drawn too."""

    interface: str
    to_router: bool
    data: bytes
    remark: str


def frame_line(frame: BaseFrame, to_router: bool, remark: str = "") -> FrameLine:
    way = "sent to" if to_router else "got from"
    line = FrameLine(f"{way} {frame.interface}: {frame}{f' ({remark})' if remark else ''}")
    line.interface, line.to_router = frame.interface, to_router
    line.data, line.remark = frame.data, remark
    return line


class StepLog:
    def __init__(self) -> None:
        self.advice: list[tuple[str, str]] = []
        self.on_step: Callable[[str], None] | None = None
        """It is told each step as it happens."""
        self._notes: list[str | tuple[BaseFrame, bool, str]] = []

    @property
    def steps(self) -> list[str]:
        """The last steps. Describing a frame is slow, so it is done only here."""
        notes = self._notes[-_LINES_KEPT:]
        return [note if isinstance(note, str) else frame_line(*note) for note in notes]

    def note(self, text: str) -> None:
        self._notes.append(text)
        self.show_progress(text)

    def note_frame(self, frame: BaseFrame, to_router: bool, remark: str = "") -> None:
        self._notes.append((frame, to_router, remark))
        if self.on_step:
            self.on_step(frame_line(frame, to_router, remark))

    def show_progress(self, text: str) -> None:
        """Tell the follower something that the record does not keep."""
        if self.on_step:
            self.on_step(text)
