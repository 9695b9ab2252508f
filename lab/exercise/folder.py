"""This module writes a student's folder, and takes the student's work from it again."""

import shlex
from collections.abc import Iterable
from pathlib import Path

from lab.check.starter_files import write_new_files
from lab.common.errors import LabError
from lab.common.text import join_unique
from lab.common.user_files import read_text
from lab.exercise.correction import files as kathara_files
from lab.exercise.model import Exercise, FolderTexts
from lab.exercise.reader import built_in_paths
from lab.topology import sources
from lab.topology.formats.kathara import CONF_NAME
from lab.topology.formats.node_files import YAML_NAME
from lab.topology.machine import FileType, read_file, read_tree, write_file
from lab.topology.model import Interface
from lab.view.picture import draw

VARIANT_FILE = "variant.txt"
_PICTURE = "network.svg"
_USUAL_FILES = (VARIANT_FILE, YAML_NAME, CONF_NAME, "report.html")
_DOCUMENT_SUFFIXES = (".md", ".svg", ".png", ".pdf", ".xlsx")
_MAX_ID_BYTES = 4096


def student_files(exercise: Exercise) -> dict[str, bytes]:
    files = {
        "README.md": _task_page(exercise),
        _PICTURE: f"{draw(exercise.topology)}\n",
        VARIANT_FILE: f"{exercise.variant}\n",
        YAML_NAME: exercise.network_text,
        **{f"{hostname}.startup": "" for hostname in _file_names(exercise, exercise.may_change)},
        **exercise.start,
    }
    return {name: text.encode() for name, text in files.items()}


def variant_of(folder: Path, source: str) -> str:
    """Return the id for which a student's folder was written."""
    if not (folder / VARIANT_FILE).is_file():
        command = f"lab new DIR --assignment {shlex.quote(source)} --variant ID"
        raise LabError(f"this folder has no {VARIANT_FILE}; run `{command}`, and then go into DIR")
    return read_text(folder / VARIANT_FILE, _MAX_ID_BYTES)


def _file_names(exercise: Exercise, nodes: Iterable[str]) -> list[str]:
    return [sources.file_name(exercise.topology, exercise.topology.nodes[name]) for name in nodes]


def _owner_of(file_name: str) -> str:
    """Return the name of the node to which a file of a student's folder belongs."""
    return file_name.partition("/")[0].removesuffix(".startup")


def write_texts(files: FolderTexts, target: Path) -> None:
    write_new_files(target, {name: text.encode() for name, text in files.items()})


def write_students_lab(exercise: Exercise, folder: Path, target: Path) -> list[str]:
    """Write the teacher's network with the student's files of the nodes that may be changed.

    Return notes about the student's files that are not used.
    """
    allowed = _file_names(exercise, exercise.may_change)
    notes, fixed = [], {}
    if exercise.is_correction:
        allowed.append(kathara_files.SHARED)
        notes += kathara_files.write_lab_conf(exercise, folder, target)
    else:
        fixed = {name: t for name, t in exercise.start.items() if _owner_of(name) not in allowed}
        fixed[YAML_NAME] = exercise.network_text
        write_texts(fixed, target)
    all_nodes = set(_file_names(exercise, exercise.topology.nodes))
    ignored = [name for name, text in fixed.items() if _differs(folder / name, text)]
    for script in sorted(folder.glob("*.startup")):
        if script.stem in allowed:
            write_file(target / script.name, read_file(script))
        elif script.stem in all_nodes and script.name not in fixed and _differs(script, ""):
            ignored.append(script.name)
    for tree in (folder / name for name in sorted({*all_nodes, *allowed})):
        for name, file in read_tree(tree).items() if tree.is_dir() else ():
            if tree.name in allowed:
                write_file(target / f"{tree.name}{name}", file)
            elif file.type is not FileType.FOLDER and f"{tree.name}{name}" not in fixed:
                ignored.append(f"{tree.name}{name}")
    if ignored:
        notes.append(f"the changes to {join_unique(ignored)} are not used; {what_counts(exercise)}")
    return notes + _stray_file_notes(folder, {*all_nodes, *allowed})


def _stray_file_notes(folder: Path, owners: set[str]) -> list[str]:
    """Name the files that belong to no node. A student may have meant them for one."""
    names = (path.name for path in sorted(folder.iterdir()))
    stray = [
        repr(name)
        for name in names
        if _owner_of(name) not in owners and name not in _USUAL_FILES
        if not name.startswith(".") and not name.lower().endswith(_DOCUMENT_SUFFIXES)
    ]
    if not stray:
        return []
    return [
        f"no node uses {join_unique(stray)}; a node's files are NODE.startup, and paths such as "
        "NODE/etc/resolv.conf"
    ]


def what_counts(exercise: Exercise) -> str:
    return f"only changes in {', '.join(exercise.may_change)} count"


def _differs(path: Path, text: str) -> bool:
    if not path.is_file():
        return False
    return read_file(path, follow_symlink=False).data.split() != text.encode().split()


def _with_addresses(end: Interface) -> str:
    addresses = ", ".join(map(str, (*end.addresses, *end.ipv6_addresses)))
    return f"{end.node}:{end.name}" + (f" ({addresses})" if addresses else "")


def _task_page(exercise: Exercise) -> str:
    is_built_in = exercise.path in built_in_paths().values()
    source = exercise.name if is_built_in else shlex.quote(f"FOLDER/{exercise.path.name}")
    first = exercise.topology.nodes[exercise.may_change[0]].hostname
    lines = [f"# {exercise.description}", "", f"![The network]({_PICTURE})", "", exercise.task, ""]
    lines += ["## Links", ""]
    for link in exercise.topology.links:
        lines.append(f"- {' to '.join(map(_with_addresses, link.ends))}")
    lines += ["", "## Goals", ""]
    for goal in exercise.goals:
        names = ", ".join(f"**{name}**" for name in goal.needs)
        needs = f" It counts only if you also meet {names}." if names else ""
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
        "lab save .  # writes your changes into this folder",
        "lab down",
        "```",
        "",
        "You can also edit the files yourself. NODE.startup runs at `lab up`, and a folder NODE",
        "is copied over that node's `/`. So after an edit, run `lab down` and `lab up .` again.",
        "While the lab is down, `lab check` checks your files. Do that last, and then hand in",
        "this folder.",
    ]
    if not is_built_in:
        lines.append(
            f"FOLDER is where you keep {exercise.path.name}, if your teacher gave it to you."
        )
    return "\n".join(lines) + "\n"
