"""What the hosts of a network can do, whether they are real or played."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from lab.topology.model import Interface

if TYPE_CHECKING:
    from lab import Lab


class Hosts(ABC):
    """Hosts go by name. `seconds` is how long to wait for each answer."""

    def __init__(self) -> None:
        self.steps: list[str] = []

    @property
    @abstractmethod
    def lab(self) -> "Lab": ...

    @abstractmethod
    def run(self, host: str, command: list[str], seconds: float) -> str: ...

    @abstractmethod
    def set_link(self, a: str, b: str, state: str) -> None: ...

    @abstractmethod
    def add_static_arp(self, host: str, gateway: Interface) -> None:
        """A permanent ARP entry."""

    @abstractmethod
    def ping(self, source: str, target: str, seconds: float, noted: bool = False) -> int | None:
        """The TTL of the reply, if one came. Only a `noted` one is among the steps."""

    @abstractmethod
    def traceroute(self, source: str, target: str, hops: int, seconds: float) -> list[str]:
        """The address of each hop, or `*` for one that is silent."""

    @abstractmethod
    def path_mtu(self, source: str, target: str, hops: int, seconds: float) -> int | None: ...

    @abstractmethod
    def send_udp(self, source: str, target: str, data: bytes, seconds: float) -> bytes | None:
        """Send by UDP, and return what arrived."""

    @abstractmethod
    def send_tcp(self, source: str, target: str, data: bytes, seconds: float) -> tuple[bytes, str]:
        """Send by TCP; return what arrived, and why it stopped early if it did."""
