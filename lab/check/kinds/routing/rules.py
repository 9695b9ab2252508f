"""This module has the settings of a routing assignment, and says how its programs are started."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

from lab.common.errors import suggest
from lab.net.programs import fake_ids

MAX_WAIT = 3600
TARGETS = ("all", "hosts", "routers")


class StartStyle(NamedTuple):
    """A StartStyle says what the programs of one course expect when they start."""

    interface_name: str = ""
    """This is the pattern of an interface's name. If it is empty, the topology's name stays."""
    takes_arguments: bool = True
    needs_root: bool = False
    relies_on_kernel_arp: bool = False
    """If this is true, the course lets Linux answer ARP, so the checker answers in its place."""


STYLES = {
    "standard": StartStyle(),
    "peking": StartStyle("veth{number}-{peer}", takes_arguments=False, relies_on_kernel_arp=True),
    "ucas": StartStyle("r{number}-eth{port}", takes_arguments=False, needs_root=True),
}


@dataclass(frozen=True)
class RoutingRules:
    """RoutingRules are the values under an assignment's key `routing`.

    Each wait is the most seconds that a protocol may need. A check ends as soon as it can.
    """

    style: str = "standard"
    targets: str = "all"
    """Packets must reach the hosts, the routers' own addresses, or all of those."""
    start: float = 60.0
    carrier: float = 60.0
    cut: float = 60.0
    restart: float = 60.0
    withdraw: float = 90.0
    loop: float = 20.0
    """Packets for one address may loop for at most this long."""

    def __post_init__(self) -> None:
        for name, known in (("style", STYLES), ("targets", TARGETS)):
            if (value := getattr(self, name)) not in known:
                raise ValueError(f"{name} cannot be {value!r}; {suggest(value, known)}")
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, float) and not 1 <= value <= MAX_WAIT:
                raise ValueError(f"the wait `{field.name}` must be from 1 to {MAX_WAIT} seconds")

    @property
    def start_style(self) -> StartStyle:
        return STYLES[self.style]

    def wrap(self, command: list[str]) -> list[str]:
        """Return a command that takes `RTABLE IFACE...`, and starts the program in this style."""
        style = self.start_style
        if style.takes_arguments:
            return command
        if style.needs_root:
            command = [*_python(fake_ids.__file__), fake_ids.AS_ROOT, *command]
        launcher = _python(Path(__file__).with_name("launch.py"))
        return [*launcher, str(len(command)), *command]


def _python(script: str | Path) -> list[str]:
    """Return a command with a script's text in it, because the sandbox hides its file."""
    return ["python3", "-I", "-S", "-c", Path(script).read_text()]
