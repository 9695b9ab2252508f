"""Where devices are checked: in a lab, on Unix sockets where no lab can be made, or in memory."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.harness.device import Device
from lab.check.harness.hosts import Hosts
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.wires import Wires
from lab.net.channel.calls import ExitReason
from lab.topology.model import Interface, Topology


class Backend(ABC):
    """A backend builds a network, and gives a check its devices, wires and hosts."""

    max_transfer_bytes = 1 << 30
    """How many bytes a check may send between two hosts."""

    @abstractmethod
    def build_network(self, topology: Topology) -> None:
        """Replace the network before this one, whose wires must be closed."""

    @abstractmethod
    def device(self, node: str) -> Device: ...

    @abstractmethod
    def wires(self, interfaces: Iterable[Interface]) -> Wires: ...

    @abstractmethod
    def hosts(self) -> Hosts: ...

    @abstractmethod
    def close(self) -> None: ...


class ProcessBackend(Backend):
    """A backend whose devices are real processes. It also builds them."""

    submission_folder: Path
    scratch_folder: Path
    scratch_in_sandbox: str
    """What a submission calls the scratch folder."""

    @abstractmethod
    def wrap(self, walls: Sandbox, command: Sequence[str]) -> tuple[str, ...]:
        """Return the command line that runs a submission's command here."""

    @abstractmethod
    def device_on_terminal(self, node: str, command: Sequence[str]) -> Device: ...

    @abstractmethod
    def try_sandbox(self, walls: Sandbox) -> None:
        """A machine on which no router can start must not be taken for a router that cannot."""

    def require_supported(self, walls: Sandbox, command: Sequence[str]) -> None:
        """Raise `NoVerdict` for a program that cannot be checked here."""

    @abstractmethod
    def run_build(self, command: Sequence[str]) -> tuple[ExitReason | None, bytes]:
        """Return why the build failed, if it did, and its output."""

    def clear_submission_folder(self) -> None:
        """Links in it are not followed. It is ours alone until files are unpacked in it."""
        shutil.rmtree(self.submission_folder)
        self.submission_folder.mkdir(0o700)
