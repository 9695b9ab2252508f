"""Why a check failed."""

from collections.abc import Mapping, Sequence

from lab.common.errors import LabError
from lab.net.channel.calls import ExitKind


class BrokenCheck(LabError):
    """A check's own code raised an error. Nobody's points may depend on that."""


class CannotRun(Exception):
    """The check cannot be made where it is run. That costs the router nothing."""


class Failure(Exception):
    """Raise it in a check. `cause` says what the router should have done."""

    def __init__(
        self, message: str, cause: str = "", fields: Sequence[tuple[str, str, str]] = ()
    ) -> None:
        super().__init__(message)
        self.cause = cause
        self.fields = fields
        """Name, expected, received."""


class WrongFields(Failure):
    """A frame came, but is not as it should be."""

    interface: str
    data: bytes
    wrong: Mapping[str, object]
    """What each wrong field should have been."""


class MissingFrame(Failure):
    """A frame that was expected did not come, or came out of another interface."""


class UnexpectedFrame(Failure):
    """A frame came that should not have."""


class DeviceFailure(Failure):
    """The router crashed, exited or stopped reading."""

    exit_kind: ExitKind | None = None
    """How its process ended, if it did."""


class DeviceHung(DeviceFailure):
    """The router runs, but has stopped reading frames."""


class NeverStarted(DeviceFailure):
    """The router did not get as far as reading frames."""


class LimitExceeded(DeviceFailure):
    """The router has passed the bound on frames or on processor time."""
