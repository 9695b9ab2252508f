"""This module reads a switch's configuration file. docs/switch.md describes its lines."""

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from router import textfile
from router.bridge.port import BridgePort
from router.bridge.settings import DEFAULT_PRIORITY, PRIORITIES, BridgeSettings
from router.wire import vlan

_MAX_BYTES = 4 << 20
_COSTS = range(1, 0x10000)


class BridgeConfig(NamedTuple):
    """A BridgeConfig has the values of the file that do not belong to one port."""

    priority: int
    settings: BridgeSettings


def load(path: str | os.PathLike[str], ports: Iterable[BridgePort]) -> BridgeConfig:
    """Read a file, and set the VLANs and costs of the ports. Raise `FileError` for a bad line."""
    with textfile.open_text(path, _MAX_BYTES) as lines:
        return parse(lines, ports, path)


def parse(lines: Iterable[str], ports: Iterable[BridgePort], source: object) -> BridgeConfig:
    by_name = {port.name: port for port in ports}
    priority, texts = DEFAULT_PRIORITY, {}
    for line_number, line in enumerate(lines, 1):
        try:
            match line.partition("#")[0].split():
                case []:
                    pass
                case ["priority", text]:
                    priority = parse_number(text, PRIORITIES, "a priority")
                case ["access", name, text]:
                    _set_vlans(_find(by_name, name), [text], is_trunk=False)
                case ["trunk", name, *numbers] if numbers:
                    _set_vlans(_find(by_name, name), numbers, is_trunk=True)
                case ["cost", name, text]:
                    _find(by_name, name).cost = parse_number(text, _COSTS, "a cost")
                case ["set", name, text]:
                    texts[name] = text
                case _:
                    raise ValueError(
                        "expected `priority N`, `access PORT VLAN`, `trunk PORT VLAN...`, "
                        f"`cost PORT N` or `set NAME VALUE`, not {line.strip()[:80]!r}"
                    )
        except ValueError as error:
            raise textfile.FileError(source, line_number, str(error)) from None
    try:
        return BridgeConfig(priority, BridgeSettings().with_overrides(texts))
    except ValueError as error:
        raise textfile.FileError(source, None, str(error)) from None


def parse_number(text: str, allowed: range, what: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 10 and int(text) in allowed):
        raise ValueError(f"{what} is a number from {allowed[0]} to {allowed[-1]}, not {text!r}")
    return int(text)


def _find(ports: Mapping[str, BridgePort], name: str) -> BridgePort:
    if name not in ports:
        raise ValueError(f"{name!r} is not one of the switch's ports: {', '.join(ports)}")
    return ports[name]


def _set_vlans(port: BridgePort, texts: list[str], is_trunk: bool) -> None:
    port.vlans = frozenset(parse_number(text, vlan.NUMBERS, "a VLAN") for text in texts)
    port.is_trunk = is_trunk
