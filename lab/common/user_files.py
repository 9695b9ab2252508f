"""This module reads a file that a user wrote, and names the location of an error in it."""

from dataclasses import dataclass
from pathlib import Path

from lab.common.errors import LabError
from router.textfile import FileError, open_text

MAX_BYTES = 4 << 20
"""This is the usual limit on the size of a topology, an assignment or a script."""


@dataclass(frozen=True)
class Location:
    """A location is a file, and the line in that file if it is known."""

    path: object
    line: int | None = None

    def error(self, cause: str) -> LabError:
        """Return an error whose message begins with this location."""
        return LabError(str(FileError(self.path, self.line, cause)))


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file in any usual encoding. Refuse a file of over `limit` bytes."""
    try:
        return open_text(path, limit).read()
    except FileError as error:
        raise LabError(str(error)) from None
