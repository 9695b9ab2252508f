"""Where routers are checked: in a lab, or on Unix sockets where no lab can be made."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.bench.hosts import Hosts
from lab.check.bench.sandbox import Sandbox
from lab.check.bench.subject import Subject
from lab.check.bench.wires import Wires
from lab.topology.model import Interface, Topology


class Place(ABC):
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
    def subject(self, node: str) -> Subject: ...

    @abstractmethod
    def subject_on_terminal(self, node: str, command: Sequence[str]) -> Subject: ...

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
