"""Telling one version of the lab from another, by its files: a checkout has no version number."""

import functools
import hashlib
from pathlib import Path

from lab import processes

PACKAGE_NAMES = ("lab", "router", "topologies")
_KINDS = (".py", ".yaml", ".c", ".h")


def fingerprint_on_disk() -> str:
    """Of all that can change a verdict."""
    root, digest = Path(processes.PACKAGES), hashlib.sha256()
    found = (path for name in PACKAGE_NAMES for path in (root / name).rglob("*"))
    for path in sorted(path for path in found if path.suffix in _KINDS and path.is_file()):
        data = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(f"{path.relative_to(root).as_posix()}\0{len(data)}\0".encode() + data)
    return digest.hexdigest()


own_fingerprint = functools.cache(fingerprint_on_disk)
