"""This module defines an exercise, as it is for one student."""

from dataclasses import dataclass, field
from pathlib import Path

from lab.check.results import Outcome
from lab.common.user_files import Location
from lab.exercise.goals.condition import Goal
from lab.topology import sources
from lab.topology.model import Topology

FolderTexts = dict[str, str]
"""These are files by their paths in a student's folder, like r1.startup or r1/etc/frr/frr.conf."""


@dataclass(frozen=True)
class Exercise:
    """An Exercise is one variant of an exercise file, or a correction file of Kathará's checker."""

    path: Path
    network_text: str
    """This is the text of lab.yaml, or of Kathará's lab.conf."""
    topology: Topology
    may_change: list[str]
    goals: list[Goal]
    variant: str = ""
    """This is empty for a correction file, which is the same for all students."""
    has_variants: bool = False
    """This is false if the file has neither variables nor faults."""
    description: str = ""
    task: str = ""
    start: FolderTexts = field(default_factory=dict)
    """These already have the variant's faults."""
    solution: FolderTexts | None = None
    names_causes: bool = True
    faults: dict[Location, bool] = field(default_factory=dict)
    """This has each fault of the file, by its place there, and says whether it is planted."""
    wait_seconds: float = 0
    """For this long after the lab's start, goals that are not met are judged again."""
    notes: list[str] = field(default_factory=list)
    """These tell the teacher which parts of the file are not checked."""
    other_files: tuple[Path, ...] = ()
    """The exercise was read from these too."""

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def is_correction(self) -> bool:
        return sources.is_kathara_lab(self.topology)

    def blank_outcomes(self) -> list[Outcome]:
        return [Outcome(g.name, g.description, g.points, False, g.part) for g in self.goals]
