"""Telling one version of the lab from another, by its files: a checkout has no version number."""

import functools
import hashlib
from pathlib import Path

from lab.common import processes

PACKAGE_NAMES = ("lab", "router", "topologies")
_SOURCE_SUFFIXES = (".py", ".yaml", ".c", ".h")


def compute_source_hash() -> str:
    """Of all that can change a verdict."""
    root, digest = Path(processes.PACKAGE_ROOT), hashlib.sha256()
    found = (path for name in PACKAGE_NAMES for path in (root / name).rglob("*"))
    for path in sorted(
        path for path in found if path.suffix in _SOURCE_SUFFIXES and path.is_file()
    ):
        data = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(f"{path.relative_to(root).as_posix()}\0{len(data)}\0".encode() + data)
    return digest.hexdigest()


cached_source_hash = functools.cache(compute_source_hash)
