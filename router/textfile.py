"""Opening a text file, however an editor or a spreadsheet saved it."""

import codecs
import io
import os
import zlib

UNDECODABLE = "\ufffd"
"""Stands for bytes in a legacy code page. Harmless in a comment; refuse it in a value."""
NOT_UTF8 = (
    "has bytes that are not UTF-8, and their code page cannot be told; save the file as UTF-8"
)

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileError(ValueError):
    """A mistake in a user's file, with the place where it is."""

    def __init__(self, path: object, line: int | None, cause: str) -> None:
        super().__init__(f"{path}:{line}: {cause}" if line else f"{path}: {cause}")


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """A file's contents, unpacked if it is gzip, and refused if over `limit` bytes."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= limit:
            unpacker = zlib.decompressobj(wbits=31)
            data = unpacker.decompress(data, limit + 1)
            if len(data) <= limit and (not unpacker.eof or unpacker.unused_data):
                raise FileError(path, None, "is a cut-off or multi-part gzip file; unpack it")
    except OSError as error:
        raise FileError(path, None, f"cannot be read: {error.strerror}") from None
    except zlib.error:
        raise FileError(path, None, "is a damaged gzip file") from None
    if len(data) > limit:
        raise FileError(path, None, f"is larger than the limit of {limit >> 20} MB")
    return data


def open_text(path: str | os.PathLike[str], limit: int) -> io.TextIOWrapper:
    """The file as text, with any byte-order mark gone and every line ending a newline."""
    data = read_bytes(path, limit)
    return io.TextIOWrapper(io.BytesIO(data), encoding=_encoding(data), errors="replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark shows in the zero half of its ASCII characters.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if even != odd:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"
