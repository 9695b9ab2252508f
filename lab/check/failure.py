"""Why a check failed."""

from collections.abc import Sequence


class Failure(Exception):
    """Raise it in a check. `cause` is a guess at the mistake behind it."""

    def __init__(
        self, message: str, cause: str = "", fields: Sequence[tuple[str, str, str]] = ()
    ) -> None:
        super().__init__(message)
        self.cause = cause
        self.fields = fields
        """Name, expected, received."""
