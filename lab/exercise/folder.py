"""This module writes a student's folder, and takes the student's work from it again."""

import shlex
import shutil
from pathlib import Path

from lab.check.starter_files import write_new_files
from lab.common.errors import LabError
from lab.common.text import join_unique
from lab.common.user_files import read_text
from lab.exercise.reader import Exercise, Scripts, built_in_paths
from lab.topology.formats.node_files import YAML_NAME
from lab.topology.machine import read_tree, write_file
from lab.view.picture import draw

VARIANT_FILE = "variant.txt"
_PICTURE = "network.svg"
_MAX_ID_BYTES = 4096


def student_files(exercise: Exercise) -> dict[str, bytes]:
    files = {
        "README.md": _task_page(exercise),
        _PICTURE: f"{draw(exercise.topology)}\n",
        VARIANT_FILE: f"{exercise.variant}\n",
        **_lab_files(exercise, dict.fromkeys(exercise.may_change, "") | exercise.start),
    }
    return {name: text.encode() for name, text in files.items()}


def variant_of(folder: Path, source: str) -> str:
    """Return the id for which a student's folder was written."""
    if not (folder / VARIANT_FILE).is_file():
        command = f"lab new DIR --assignment {shlex.quote(source)} --variant ID"
        raise LabError(f"this folder has no {VARIANT_FILE}; run `{command}`, and then go into DIR")
    return read_text(folder / VARIANT_FILE, _MAX_ID_BYTES)


def write_lab(exercise: Exercise, scripts: Scripts, target: Path) -> None:
    """Write the teacher's network with these scripts into an empty folder."""
    files = _lab_files(exercise, scripts)
    write_new_files(target, {name: text.encode() for name, text in files.items()})


def write_students_lab(exercise: Exercise, folder: Path, target: Path) -> list[str]:
    """Write the teacher's network with the student's files of the nodes that may be changed.

    Return notes about the student's files that are not used.
    """
    fixed = {name: text for name, text in exercise.start.items() if name not in exercise.may_change}
    write_lab(exercise, fixed, target)
    ignored = [YAML_NAME] if _differs(folder / YAML_NAME, exercise.network_yaml) else []
    for node in exercise.topology.nodes.values():
        script, tree = folder / f"{node.hostname}.startup", folder / node.hostname
        if node.name not in exercise.may_change:
            ignored += [script.name] if _differs(script, fixed.get(node.name, "")) else []
            ignored += [tree.name] if tree.is_dir() else []
            continue
        if script.is_file():
            shutil.copyfile(script, target / script.name)
        for name, file in read_tree(tree).items() if tree.is_dir() else ():
            write_file(target / tree.name / name.lstrip("/"), file)
    if not ignored:
        return []
    return [f"your changes to {join_unique(ignored)} are not used; {what_counts(exercise)}"]


def what_counts(exercise: Exercise) -> str:
    return f"only changes in {', '.join(exercise.may_change)} count"


def _differs(path: Path, text: str) -> bool:
    return path.is_file() and path.read_text("utf-8-sig", "replace").split() != text.split()


def _lab_files(exercise: Exercise, scripts: Scripts) -> dict[str, str]:
    nodes = exercise.topology.nodes
    files = {f"{nodes[name].hostname}.startup": text for name, text in scripts.items()}
    return {YAML_NAME: exercise.network_yaml, **files}


def _task_page(exercise: Exercise) -> str:
    is_built_in = exercise.path in built_in_paths().values()
    source = exercise.name if is_built_in else shlex.quote(f"FOLDER/{exercise.path.name}")
    first = exercise.topology.nodes[exercise.may_change[0]].hostname
    lines = [f"# {exercise.description}", "", f"![The network]({_PICTURE})", "", exercise.task, ""]
    lines += ["## Links", ""]
    for link in exercise.topology.links:
        ends = (f"{e.node}:{e.name}" + (f" ({e.address})" if e.address else "") for e in link.ends)
        lines.append(f"- {' to '.join(ends)}")
    lines += ["", "## Goals", ""]
    for goal in exercise.goals:
        needs = f" It counts only with {', '.join(goal.needs)}." if goal.needs else ""
        lines.append(f"- **{goal.name}** ({goal.points:g}): {goal.description}{needs}")
    lines += [
        "",
        "## How to work",
        "",
        f"You may change {', '.join(exercise.may_change)}. Run these commands in this folder:",
        "",
        "```sh",
        "lab up .",
        f"lab exec {first} -- ip address  # runs any command in a node",
        f"lab check {source}",
        "lab save .  # adds your changes to the files NODE.startup",
        "lab down",
        "```",
        "",
        "You can also edit the files NODE.startup yourself. They run at `lab up`. While the lab is",
        "down, `lab check` checks those files. Do that last, and then hand in this folder.",
    ]
    if not is_built_in:
        lines.append(
            f"FOLDER is where you keep {exercise.path.name}, if your teacher gave it to you."
        )
    return "\n".join(lines) + "\n"
