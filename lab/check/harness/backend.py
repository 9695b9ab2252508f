"""Where routers are checked: in a lab, or on Unix sockets where no lab can be made."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.harness.device import Device
from lab.check.harness.hosts import Hosts
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.wires import Wires
from lab.topology.model import Interface, Topology


class Backend(ABC):
    submission_folder: Path
    scratch_folder: Path
    scratch_inside: str
    """What a submission calls the scratch folder."""

    @abstractmethod
    def wrap(self, walls: Sandbox, command: Sequence[str]) -> tuple[str, ...]:
        """The command line that runs a submission's command here."""

    @abstractmethod
    def build(self, topology: Topology) -> None:
        """In place of the network before it, whose wires must be closed."""

    @abstractmethod
    def device(self, node: str) -> Device: ...

    @abstractmethod
    def device_on_terminal(self, node: str, command: Sequence[str]) -> Device: ...

    @abstractmethod
    def wires(self, interfaces: Iterable[Interface]) -> Wires: ...

    @abstractmethod
    def hosts(self) -> Hosts: ...

    @abstractmethod
    def try_sandbox(self, walls: Sandbox) -> None:
        """A machine on which no router can start must not be taken for a router that cannot."""

    def require_fit(self, walls: Sandbox, command: Sequence[str]) -> None:  # noqa: B027
        """Raise `NoVerdict` for a program that cannot be checked here."""

    @abstractmethod
    def run_build(self, command: Sequence[str]) -> tuple[str | None, bytes]:
        """Why it failed, if it did, and its output."""

    @abstractmethod
    def close(self) -> None: ...

    def empty_submission_folder(self) -> None:
        """Links in it are not followed. It is ours alone until files are unpacked in it."""
        shutil.rmtree(self.submission_folder)
        self.submission_folder.mkdir(0o700)
