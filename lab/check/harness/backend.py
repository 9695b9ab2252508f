"""A backend is the place where devices run while they are checked.

The package `backends` has three. `LabBackend` uses a real lab. `UserspaceBackend` uses Unix
sockets, for machines on which no lab can be made. `MemoryBackend` runs Python objects in memory.
"""

import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.harness.device import Device
from lab.check.harness.hosts import Hosts
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.timeouts import Clock
from lab.check.harness.wires import Wires
from lab.net.channel.calls import ExitReason
from lab.topology.model import Interface, Topology


class Backend(ABC):
    """A backend builds a network, and gives a check its devices, wires and hosts."""

    max_transfer_bytes = 1 << 30
    """A check may send at most this many bytes between two hosts."""
    clock: Clock = time
    has_real_clock = True
    """On a virtual clock, a stall of the machine cannot make a frame late."""

    @abstractmethod
    def build_network(self, topology: Topology) -> None:
        """Build a network in place of the previous one. Close that network's wires first."""

    @abstractmethod
    def device(self, node: str) -> Device: ...

    @abstractmethod
    def wires(self, interfaces: Iterable[Interface]) -> Wires: ...

    @abstractmethod
    def hosts(self) -> Hosts: ...

    @abstractmethod
    def close(self) -> None: ...


class ProcessBackend(Backend):
    """A ProcessBackend runs its devices as real processes. It also compiles submissions."""

    submission_folder: Path
    scratch_folder: Path
    scratch_in_sandbox: str
    """This is the path of the scratch folder as a submission sees it."""

    @abstractmethod
    def wrap(self, sandbox: Sandbox, command: Sequence[str]) -> tuple[str, ...]:
        """Return the command line that runs a submission's command on this backend."""

    @abstractmethod
    def device_on_terminal(self, node: str, command: Sequence[str]) -> Device:
        """Return a device that runs on the user's terminal, so that the user can debug it."""

    @abstractmethod
    def try_sandbox(self, sandbox: Sandbox) -> None:
        """Raise `LabError` if no program can start in the sandbox.

        Without this test, a problem of the machine would look like a mistake of the router.
        """

    def require_supported(self, sandbox: Sandbox, command: Sequence[str]) -> None:
        """Raise `NoVerdict` if this backend cannot check the program."""

    @abstractmethod
    def run_build(self, command: Sequence[str]) -> tuple[ExitReason | None, bytes]:
        """Run a build. Return its exit reason if it failed, or else None, and its output."""

    def clear_submission_folder(self) -> None:
        """Delete everything in the submission folder, without following symbolic links.

        Only the checker's user can enter the folder until a submission is unpacked in it.
        """
        shutil.rmtree(self.submission_folder)
        self.submission_folder.mkdir(0o700)
