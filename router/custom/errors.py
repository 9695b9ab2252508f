"""This module turns an exception in a user's protocol into an error that names the user's line."""

import contextlib
from collections.abc import Iterator
from types import TracebackType

from router.custom.watchdog import TooSlow


class ProtocolFileError(Exception):
    """A ProtocolFileError reports a mistake in a user's protocol. It ends the router.

    It is no ValueError, so that no code takes it for a malformed frame.
    """

    def __init__(self, path: str, line: int | None, cause: str) -> None:
        cause = " ".join(cause.splitlines())  # The lab shows only the last line of a router's log.
        super().__init__(f"{path}:{line}: {cause}" if line else f"{path}: {cause}")


class ApiMisuse(Exception):
    """The protocol has called one of the router's methods in a wrong way. The text says how."""


@contextlib.contextmanager
def users_code(path: str, line: int | None = None) -> Iterator[None]:
    """Raise `ProtocolFileError` for any exception in the `with` block.

    The error names the last line that ran in the user's file, or else `line`.
    """
    try:
        yield
    except ProtocolFileError:
        raise
    except SyntaxError as error:
        where = error.filename or path
        raise ProtocolFileError(where, error.lineno, f"SyntaxError: {error.msg}") from None
    except (Exception, SystemExit, TooSlow) as error:
        is_ours = isinstance(error, ApiMisuse | TooSlow)
        cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
        raise ProtocolFileError(
            path, _last_line(path, error.__traceback__) or line, cause
        ) from None


def _last_line(path: str, traceback: TracebackType | None) -> int | None:
    line = None
    while traceback:
        if traceback.tb_frame.f_code.co_filename == path:
            line = traceback.tb_lineno
        traceback = traceback.tb_next
    return line
