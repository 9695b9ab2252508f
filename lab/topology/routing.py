"""This module describes how a router gets its routes, and what a protocol knows about a link."""

import os
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from lab.common.errors import suggest
from router import registry
from router.bridge.config_file import parse_number
from router.custom.entry import find_protocol, is_path, require_compatible
from router.port import COSTS, ELECTION_PRIORITIES
from router.routing import ProtocolEntry

_WITHOUT_PROTOCOL = ("static", "none")
ROUTING_WORDS = (*registry.PROTOCOLS, *_WITHOUT_PROTOCOL)


@dataclass(frozen=True)
class RoutingMode:
    """The routing mode says where a router's routes come from.

    In every mode, a router also has its connected routes and the routes that the topology gives it.
    """

    words: tuple[str, ...]
    """These are names of protocols or paths of users' files, with the preferred protocol first."""

    STATIC: ClassVar["RoutingMode"]
    """The lab computes shortest paths and installs them as static routes."""
    NONE: ClassVar["RoutingMode"]

    @classmethod
    def of(cls, *words: str) -> "RoutingMode":
        return cls(words)

    @classmethod
    def parse(cls, text: str, folder: str | os.PathLike[str] = ".") -> "RoutingMode":
        """Parse a text such as "rip", "ospf+rip" or "mine.py". A path starts from `folder`."""
        is_one_file = is_path(text) and os.path.isfile(os.path.join(folder, text))
        parts = [text] if is_one_file else text.split("+")
        mode = cls(tuple(dict.fromkeys(_parse_word(part.strip(), folder) for part in parts)))
        if len(mode.words) > 1 and (alone := set(mode.words) & set(_WITHOUT_PROTOCOL)):
            raise ValueError(f"the routing {min(alone)} cannot be combined with another")
        require_compatible(mode.protocols)
        return mode

    @property
    def protocols(self) -> list[ProtocolEntry[Any]]:
        return [find_protocol(word) for word in self.words if word not in _WITHOUT_PROTOCOL]

    @property
    def value(self) -> str:
        """This is the mode as a user writes it."""
        return "+".join(self.words)

    def seen_from(self, folder: Path) -> "RoutingMode":
        """Return the mode with a relative path for a file that is inside this folder."""
        return RoutingMode(
            tuple(
                str(Path(word).relative_to(folder)) if Path(word).is_relative_to(folder) else word
                for word in self.words
            )
        )

    @property
    def title(self) -> str:
        """This names the mode's protocols in a sentence."""
        return " and ".join(entry.title for entry in self.protocols)

    @property
    def has_file(self) -> bool:
        return any(map(is_path, self.words))


RoutingMode.STATIC = RoutingMode.of("static")
RoutingMode.NONE = RoutingMode.of("none")
DEFAULT_ROUTING = RoutingMode.of(registry.DEFAULT.name)
DAEMON_ROUTING = RoutingMode.of("ospf")
"""A daemon for which the lab writes the configuration has this mode by default."""


def _parse_word(word: str, folder: str | os.PathLike[str]) -> str:
    if is_path(word):
        path = os.path.abspath(os.path.join(folder, word))
        if not os.path.isfile(path):
            raise ValueError(f"there is no file {word!r} with a routing protocol")
        return path
    if word.lower() in ROUTING_WORDS:
        return word.lower()
    if "," in word:
        raise ValueError(f"to run several protocols on a router, write {word.replace(',', '+')}")
    if os.path.isfile(os.path.join(folder, f"{word}.py")):
        raise ValueError(f"routing cannot be {word!r}; did you mean {word}.py?")
    raise ValueError(f"routing cannot be {word!r}; {suggest(word.lower(), ROUTING_WORDS)}")


@dataclass(frozen=True)
class PortOptions:
    """PortOptions are what a topology tells a routing protocol about one end of a link.

    `router.port.Port` explains them. Each is a key of a link and of an end in a topology file.
    """

    cost: int = 1
    priority: int = 1
    point_to_point: bool | None = None
    """If this is None, `Topology.point_to_point_interfaces` decides."""

    def with_value(self, key: str, value: Any) -> "PortOptions":
        return replace(self, **{key: value})


PORT_KEYS = tuple(field.name for field in fields(PortOptions))
PARSE_PORT_NUMBER = {
    "cost": partial(parse_number, allowed=COSTS, what="a cost"),
    "priority": partial(parse_number, allowed=ELECTION_PRIORITIES, what="a priority"),
}
