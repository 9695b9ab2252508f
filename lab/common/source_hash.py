"""This module identifies a version of the lab by a hash of its source files.

A version number cannot do that, because a Git checkout has none.
"""

import functools
import hashlib
from pathlib import Path

from lab.common import processes

PACKAGE_NAMES = ("lab", "router", "topologies")
_SOURCE_SUFFIXES = (".py", ".yaml", ".c", ".h")


def compute_source_hash() -> str:
    """Return a hash of every source file of the lab that can change the result of a check."""
    root = Path(processes.PACKAGE_ROOT)
    paths = (path for name in PACKAGE_NAMES for path in (root / name).rglob("*"))
    sources = sorted(path for path in paths if path.suffix in _SOURCE_SUFFIXES and path.is_file())
    digest = hashlib.sha256()
    for path in sources:
        data = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(f"{path.relative_to(root).as_posix()}\0{len(data)}\0".encode() + data)
    return digest.hexdigest()


cached_source_hash = functools.cache(compute_source_hash)
"""This function returns the same hash, but reads the files only once in each process."""
