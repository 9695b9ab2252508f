"""This module defines what a check can do on the hosts of a network, real or simulated."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from lab.topology.model import Interface

if TYPE_CHECKING:
    from lab import Lab


class Hosts(ABC):
    """A Hosts object sends traffic between the hosts of a network, for the end-to-end checks.

    The methods take hosts by name. `seconds` is the timeout for each answer.
    """

    def __init__(self) -> None:
        self.steps: list[str] = []
        """These lines tell the student what the hosts did."""

    @property
    @abstractmethod
    def lab(self) -> "Lab": ...

    @abstractmethod
    def run(self, host: str, command: list[str], seconds: float) -> str:
        """Run a command on a host, and return its output."""

    @abstractmethod
    def set_link(self, a: str, b: str, state: str) -> None:
        """Set the link between two nodes to "up", "down" or "cut"."""

    @abstractmethod
    def add_static_arp(self, host: str, gateway: Interface) -> None:
        """Give a host a permanent ARP entry for its gateway."""

    @abstractmethod
    def ping(self, source: str, target: str, seconds: float, noted: bool = False) -> int | None:
        """Send one ping. Return the TTL of the reply, or None if no reply came.

        The ping is added to `steps` only if `noted` is true.
        """

    @abstractmethod
    def traceroute(self, source: str, target: str, hops: int, seconds: float) -> list[str]:
        """Return the address of each hop, or `*` for a hop that does not answer."""

    @abstractmethod
    def path_mtu(self, source: str, target: str, hops: int, seconds: float) -> int | None:
        """Return the path MTU as tracepath finds it, or None if it finds none."""

    @abstractmethod
    def send_udp(self, source: str, target: str, data: bytes, seconds: float) -> bytes | None:
        """Send one UDP datagram. Return the data that arrived, or None if nothing arrived."""

    @abstractmethod
    def send_tcp(self, source: str, target: str, data: bytes, seconds: float) -> tuple[bytes, str]:
        """Send data by TCP. Return the data that arrived, and the error if there was one."""
