"""This module has what a correction file asks of a student's files, and takes their lab.conf.

The lab always starts the teacher's links. From the student's lab.conf it takes only the nodes'
options, such as `ipv6` and `sysctl`, because those are a part of the solution.
"""

from dataclasses import dataclass
from pathlib import Path

from lab.common.errors import LabError
from lab.common.text import join_unique
from lab.exercise.causes.cause import Cause
from lab.exercise.goals.condition import GoalCondition, Shortfall
from lab.exercise.model import Exercise
from lab.exercise.observer import Observer
from lab.topology.formats.kathara import CONF_NAME, lab_conf
from lab.topology.formats.kathara.machines import TRUE_WORDS

SHARED = "shared"
"""Kathará's script for all nodes, and their common folder, have this name."""


def write_lab_conf(exercise: Exercise, folder: Path, target: Path) -> list[str]:
    """Write the lab.conf that is started. Return a note if the student's has other links."""
    conf = _read_conf(folder)
    lines = [exercise.network_text]
    for name, node in {} if isinstance(conf, str) else conf.nodes.items():
        if name in exercise.may_change:
            lines += [f'{name}[{option.key}]="{option.value}"' for option in node.options]
    (target / CONF_NAME).write_text("\n".join(lines) + "\n", "utf-8")
    if isinstance(conf, str):
        return [f"the teacher's network was started, although {conf}"]
    ours, theirs = _domains(lab_conf.read(target / CONF_NAME)), _domains(conf)
    if names := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
        return [f"the teacher's network was started; {CONF_NAME} differs in {join_unique(names)}"]
    return []


def _domains(conf: lab_conf.LabConf) -> dict[str, dict[int, str]]:
    return {
        name: {number: attachment.domain for number, attachment in node.attachments.items()}
        for name, node in conf.nodes.items()
    }


def _read_conf(folder: Path) -> lab_conf.LabConf | str:
    """Return a student's lab.conf, or why it cannot be read."""
    if not (folder / CONF_NAME).is_file():
        return f"there is no {CONF_NAME}"
    try:
        return lab_conf.read(folder / CONF_NAME)
    except LabError as error:
        return str(error).replace(f"{folder}/", "")


@dataclass(frozen=True)
class InLabConf(GoalCondition):
    """The student's lab.conf has the node."""

    @property
    def description(self) -> str:
        return f"{CONF_NAME} has the node {self.node}"

    def judge(self, observer: Observer) -> Shortfall | None:
        conf = observer.once(CONF_NAME, lambda: _read_conf(observer.folder))
        if isinstance(conf, str):
            return Shortfall.caused_by(Cause(CONF_NAME, "", conf))
        if self.node not in conf.nodes:
            text = f"{CONF_NAME} has no node {self.node}"
            return Shortfall.caused_by(Cause(CONF_NAME, self.node, text))
        problem = self._problem(conf.nodes[self.node])
        return Shortfall.caused_by(Cause(CONF_NAME, problem, problem)) if problem else None

    def _problem(self, _node: lab_conf.ConfNode) -> str | None:
        return None


@dataclass(frozen=True)
class OnDomain(InLabConf):
    """In the student's lab.conf, an interface is on the collision domain with this name."""

    number: int
    domain: str

    @property
    def description(self) -> str:
        return f"{CONF_NAME} puts eth{self.number} of {self.node} on the domain {self.domain}"

    def _problem(self, node: lab_conf.ConfNode) -> str | None:
        attachment = node.attachments.get(self.number)
        if attachment and attachment.domain == self.domain:
            return None
        where = attachment.domain if attachment else "no domain"
        return f"{CONF_NAME} puts eth{self.number} of {self.node} on {where}, not on {self.domain}"


@dataclass(frozen=True)
class HasOption(InLabConf):
    """The student's lab.conf turns IPv6 on for the node, or gives it a sysctl."""

    key: str
    value: str

    @property
    def description(self) -> str:
        return f"{CONF_NAME} has {self.node}[{self.key}]={self.value}"

    def _problem(self, node: lab_conf.ConfNode) -> str | None:
        values = [option.value for option in node.options if option.key == self.key]
        is_on = self.value == "true" and values and values[-1].lower() in TRUE_WORDS
        if is_on or (self.value != "true" and self.value in values):
            return None
        return f"{CONF_NAME} lacks {self.node}[{self.key}]={self.value}"


@dataclass(frozen=True)
class HasStartupFile(GoalCondition):
    """The student has handed in the node's start-up file."""

    @property
    def description(self) -> str:
        return f"there is a file {self.node}.startup"

    def judge(self, observer: Observer) -> Shortfall | None:
        if (observer.folder / f"{self.node}.startup").is_file():
            return None
        text = f"there is no file {self.node}.startup"
        return Shortfall.caused_by(Cause(self.node, "start-up file", text))
