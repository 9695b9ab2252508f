"""This module reads interface addresses from the configuration file of zebra.

zebra is the daemon that sets those addresses for FRR and Quagga.
"""

import re
from ipaddress import IPv4Interface
from pathlib import Path

# This matches `zebra ... -f FILE` and `zebra ... --config_file FILE`. The group is the file.
_STARTS_ZEBRA = re.compile(r"\bzebra\s(?:[^;&|]*\s)?(?:-f\s*|--config_file[=\s]+)([^\s;&|]+)")


def addresses(line: str, pid: int) -> dict[str, list[str]]:
    """If the command line starts zebra with a file, return the addresses of each interface.

    `pid` is that of the node's shell, which has its own working directory and may have its own
    mounts.
    """
    if not (match := _STARTS_ZEBRA.search(line)):
        return {}
    name = match[1].strip("'\"")
    base = "root" if name.startswith("/") else "cwd"
    try:
        text = Path(f"/proc/{pid}/{base}/{name}").read_text(errors="replace")
    except OSError:
        return {}
    by_interface: dict[str, list[str]] = {}
    interface = None
    for words in map(str.split, text.splitlines()):
        match words:
            case ["interface", name, *_]:
                interface = name
            case ["ip", "address", address, *_] if interface and _is_address(address):
                by_interface.setdefault(interface, []).append(address)
    return by_interface


def _is_address(text: str) -> bool:
    try:
        return "/" in text and not IPv4Interface(text).is_loopback
    except ValueError:
        return False
