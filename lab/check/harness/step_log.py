"""This module keeps the steps of a check as lines of text, for the student's report."""

from collections.abc import Callable

from lab.check.harness.frame import BaseFrame

_LINES_KEPT = 100


class FrameLine(str):
    """A FrameLine is a line of the log that also keeps its frame, so that a page can draw it."""

    interface: str
    to_router: bool
    data: bytes
    remark: str

    @property
    def label(self) -> str:
        """This is the line without its start, which has the direction and the interface."""
        return self.partition(": ")[2]


def frame_line(frame: BaseFrame, to_router: bool, remark: str = "") -> FrameLine:
    """Describe a frame from the checker's side: it was sent to the router, or came from it."""
    direction = "sent to" if to_router else "got from"
    text = f"{direction} {frame.interface}: {frame}"
    if remark:
        text += f" ({remark})"
    line = FrameLine(text)
    line.interface = frame.interface
    line.to_router = to_router
    line.data = frame.data
    line.remark = remark
    return line


class StepLog:
    """A StepLog collects the steps of one check, and the advice that the check gives."""

    def __init__(self) -> None:
        self.advice: list[tuple[str, str]] = []
        """Each pair says what the router does, and what it should do instead."""
        self.on_step: Callable[[str], None] | None = None
        """If this is set, it is called with each step as the step happens."""
        self._notes: list[str | tuple[BaseFrame, bool, str]] = []

    @property
    def steps(self) -> list[str]:
        """These are the last steps. Describing a frame is slow, so it is put off until now."""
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
        """Pass a line to `on_step` without keeping it in the log."""
        if self.on_step:
            self.on_step(text)
