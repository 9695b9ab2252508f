"""What the supervisor and its clients both need to know."""

from dataclasses import dataclass

from lab.topology.impairment import Impairment

RUN = "/run/lab"
"""In the lab's private /run, which is gone with its last process."""
WORK = f"{RUN}/work"
"""A bounded scratch folder for submissions."""
TABLES = f"{RUN}/tables"
WORK_MEGABYTES = 256
NOT_STARTED = "has not started"


def control_path(hostname: str) -> str:
    return f"{RUN}/{hostname}.control"


def table_path(hostname: str) -> str:
    return f"{TABLES}/{hostname}.txt"


@dataclass(frozen=True)
class Limits:
    """A program is killed when it, with all its children, passes one of these."""

    memory: int
    output: int


@dataclass(frozen=True)
class ProgramState:
    ending: str | None = None
    """How it ended, as in "was killed by SIGSEGV"; None while it runs."""
    exit_code: int | None = None
    busy: bool = False
    """Whether any of its threads wants the processor."""
    listening: bool = False
    """Whether a raw socket is open for every interface."""
    unread: bool = False
    """Whether frames are waiting in those sockets."""


@dataclass(frozen=True)
class LinkState:
    state: str
    """up, down or cut."""
    impairment: Impairment
    frames: int
    octets: int
    """Carried so far, both ways together."""

    @property
    def carries(self) -> bool:
        return self.state == "up" and self.impairment.loss < 1
