"""This module opens a text file, in whichever way an editor or a spreadsheet has saved it."""

import codecs
import io
import os
import zlib

UNDECODABLE = "\ufffd"
"""This character replaces bytes that cannot be decoded, such as those of an old code page. It is
harmless in a comment, but a reader must refuse it in a value."""
NOT_UTF8 = "has bytes that are not UTF-8, and their encoding is unknown; save the file as UTF-8"

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WBITS = 16 + zlib.MAX_WBITS  # adding 16 makes zlib expect a gzip header
# These are the byte-order marks. UTF-32 is first, because its little-endian mark begins with that
# of UTF-16.
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileError(ValueError):
    """A FileError reports what is wrong in a user's file, with the path and the line number."""

    def __init__(self, path: object, line: int | None, cause: str) -> None:
        super().__init__(f"{path}:{line}: {cause}" if line else f"{path}: {cause}")


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """Return a file's contents, unpacked if it is a gzip file. Refuse more than `limit` bytes."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
        if data.startswith(_GZIP_MAGIC) and len(data) <= limit:
            unpacker = zlib.decompressobj(wbits=_GZIP_WBITS)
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
    """Open a file as text. A byte-order mark is removed, and each line ending becomes a newline."""
    data = read_bytes(path, limit)
    return io.TextIOWrapper(io.BytesIO(data), encoding=_encoding(data), errors="replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, one byte of each ASCII character is zero. Without a byte-order mark, the
    # positions of the zeros show the byte order.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if even != odd:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"
