"""These exceptions stop a check that does not pass.

A `Failure` is a mistake of the router, and costs the check's points. `BrokenCheck` and `CannotRun`
are not the router's mistakes, and cost it nothing.
"""

from collections.abc import Mapping, Sequence

from lab.common.errors import LabError
from lab.net.channel.calls import ExitKind


class BrokenCheck(LabError):
    """The check's own code raised an error. The router gets no verdict, so it loses no points."""


class CannotRun(Exception):
    """The check cannot run on this machine or backend. It is skipped, and costs no points."""


class Failure(Exception):
    """A check raises a Failure when the router does something wrong.

    The message says what the check saw. `cause` is a hint for the student: the rule that the router
    should follow, or the likely mistake. It is not a diagnosis, because the author of the check
    wrote it in advance. It has nothing to do with Python's `__cause__`.
    """

    def __init__(
        self, message: str, cause: str = "", fields: Sequence[tuple[str, str, str]] = ()
    ) -> None:
        super().__init__(message)
        self.cause = cause
        self.fields = fields
        """Each row has a field's name, the expected value, and the value that the router sent."""


class WrongFields(Failure):
    """The router sent the expected frame, but some of its fields have wrong values."""

    interface: str
    data: bytes
    """This is the frame as the router sent it."""
    wrong: Mapping[str, object]
    """This maps the name of each wrong field to the value that was expected."""


class MissingFrame(Failure):
    """The router did not send an expected frame, or sent it from the wrong interface."""


class UnexpectedFrame(Failure):
    """The router sent a frame that it should not have sent."""


class DeviceFailure(Failure):
    """The router crashed, exited, stopped reading frames, or exceeded a limit.

    The message begins with "the router", so that a finding can use it in a sentence of its own.
    """

    exit_kind: ExitKind | None = None
    """This says how the router's process exited. It is None if the process was still running."""


class DeviceHung(DeviceFailure):
    """The router is still running, but has stopped reading frames."""


class NeverStarted(DeviceFailure):
    """The router failed before it read its first frame."""


class LimitExceeded(DeviceFailure):
    """The router sent too many frames, or used too much CPU time."""
