"""This module implements `lab save`, which writes a running lab to a folder.

The folder gets the lab as it started: a Kathará lab's own files, or else lab.yaml. What users have
changed since then goes at the end of each NODE.startup, and into the folders NODE. The supervisor's
package `changes` finds those changes.
"""

import os
import re
import shutil
from itertools import count
from pathlib import Path

from lab.common.errors import LabError
from lab.common.text import notes_by_problem
from lab.net.channel.calls import NodeChanges, SavedState
from lab.net.channel.remote import LabConnection
from lab.net.client.startup import prepare_topology
from lab.topology import sources
from lab.topology.formats import kathara, node_files, yaml_writer
from lab.topology.impairment import Impairment
from lab.topology.machine import FileTree, read_file, write_file
from lab.topology.model import KERNEL_PROGRAM, Topology

_MAIN_FILES = (kathara.CONF_NAME, node_files.YAML_NAME)
_KATHARA_FILES = ("lab.conf", "lab.dep", "lab.ext", "shared", "shared.startup", "shared.shutdown")
_BACKUP_FOLDER = ".before-save"
_END_OF_SECTION = "# The saved lines end here.\n"


def save(remote: LabConnection, folder: Path) -> list[str]:
    """Save the lab. Return notes about what the folder does not have."""
    state = remote.supervisor.saved_state()
    topology, folder = state.topology, folder.resolve()
    source = Path(topology.main_file).parent if topology.main_file else None
    is_new = folder != source and str(folder) not in state.earlier_folders
    if is_new:
        _require_no_other_lab(topology, folder)
        folder.mkdir(parents=True, exist_ok=True)
        remote.supervisor.remember_saved_folder(str(folder))
    if not sources.is_kathara_lab(topology):
        notes = _write_yaml_lab(topology, folder, is_new)
    else:
        notes = _kathara_notes(topology)
        if source and is_new:
            _copy_kathara_lab(topology, source, folder)
    for name, changes in state.changes.items():
        file_name = sources.file_name(topology, topology.nodes[name])
        notes += _back_up_edited_files(folder, file_name, changes, state)
        _write_changes(folder, file_name, changes, state)
    notes += notes_by_problem({name: changes.left_out for name, changes in state.changes.items()})
    for link, link_state in zip(topology.links, remote.supervisor.link_states(), strict=True):
        if link_state.state == "cut":
            notes.append(
                f"the cut between {link.ends[0].node} and {link.ends[1].node} is not saved"
            )
    return notes


def _node_paths(topology: Topology) -> list[str]:
    """Return the names of all the files and folders that may belong to the nodes."""
    names = (sources.file_name(topology, node) for node in topology.nodes.values())
    return [name + suffix for name in names for suffix in ("", ".startup", ".shutdown")]


def _require_no_other_lab(topology: Topology, folder: Path) -> None:
    shared_names = _KATHARA_FILES if sources.is_kathara_lab(topology) else ()
    own = set()
    if topology.yaml_file == str(folder / node_files.YAML_NAME):
        machines = (node.machine for node in topology.nodes.values() if node.machine)
        own = {topology.yaml_file, *(machine.folder for machine in machines)}
    for name in (*_MAIN_FILES, *shared_names, *_node_paths(topology)):
        if os.path.lexists(folder / name) and str(folder / name) not in own:
            raise LabError(
                f"{folder} already has {name}, which the saved lab would change or use; "
                "choose another folder"
            )


def _copy_kathara_lab(topology: Topology, source: Path, folder: Path) -> None:
    if not (source / kathara.CONF_NAME).exists():
        raise LabError(f"the lab was started from {source}, which no longer has a lab.conf")
    for name in (*_KATHARA_FILES, *_node_paths(topology)):
        if (source / name).is_dir():
            if folder.is_relative_to(source / name):
                raise LabError(f"{folder} is inside a part of the lab; choose another folder")
            shutil.copytree(source / name, folder / name, symlinks=True)
        elif (source / name).exists():
            shutil.copy(source / name, folder / name)


def _kathara_notes(topology: Topology) -> list[str]:
    notes = []
    if any(link.impairment != Impairment() for link in topology.links):
        notes.append("lab.conf cannot say what `lab link A B set` has set, so that is not saved")
    if any(router.program != KERNEL_PROGRAM for router in topology.routers):
        notes.append("lab.conf cannot say what --router has set, so that is not saved")
    return notes


def _write_yaml_lab(topology: Topology, folder: Path, is_new: bool) -> list[str]:
    """Write the topology and the nodes' first files, unless the folder has this topology."""
    is_own_folder = topology.main_file and Path(topology.main_file).parent == folder
    path = Path(topology.main_file or "") if is_own_folder else folder / node_files.YAML_NAME
    text = _as_yaml(topology, folder)
    notes = [
        f"the saved lab needs {protocol.path}, which is not in its folder"
        for protocol in topology.protocols
        if protocol.path and not Path(protocol.path).is_relative_to(folder)
    ]
    if path.exists():
        if _describes(path, text):
            return notes  # The file stays as it is, with the comments that people have added.
        backup = next(b for n in count(1) if not (b := Path(f"{path}.{n}")).exists())
        path.rename(backup)
        notes.append(f"{path.name} had to be written again; the old file is now {backup.name}")
    path.write_text(text, encoding="utf-8")
    for node in topology.nodes.values():
        if node.machine:
            _write_tree(folder / node.hostname, node.machine.files, overwrite=False)
        if node.startup_script and is_new:
            _write_text(folder / f"{node.hostname}.startup", node.startup_script)
    return notes


def _as_yaml(topology: Topology, folder: Path) -> str:
    topology.notes = []
    for router in topology.routers:
        if router.daemon:  # With a saved configuration, its routing would be `none` by default.
            router.chosen_routing = router.routing
    return yaml_writer.write(topology, folder)


def _describes(path: Path, text: str) -> bool:
    """Return whether a file has the same topology as this YAML, perhaps in other words."""
    try:
        old = prepare_topology(sources.load(path), None, None)
    except LabError:
        return False
    return bool(old.main_file) and _as_yaml(old, path.parent) == text


def _back_up_edited_files(
    folder: Path, name: str, changes: NodeChanges, state: SavedState
) -> list[str]:
    """Keep a copy of each file that is about to be replaced, if somebody has edited it since."""
    notes = []
    for file_name in [*changes.files, *changes.deleted_files]:
        path = _path_in_tree(folder / name, file_name)
        if path.is_file() and read_file(path, follow_symlink=False).hash not in state.known_hashes:
            kept = folder / _BACKUP_FOLDER / path.relative_to(folder)
            backup = next(b for n in count(1) if not os.path.lexists(b := Path(f"{kept}.{n}")))
            backup.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, backup, follow_symlinks=False)
            notes.append(
                f"{path.relative_to(folder)} has changed both in the folder and in the lab; "
                f"the folder's file is now {backup.relative_to(folder)}"
            )
    return notes


def _write_changes(folder: Path, name: str, changes: NodeChanges, state: SavedState) -> None:
    """Write one node's changes, in place of those from an earlier save of the same run."""
    if changes.files:
        _write_tree(folder / name, changes.files, overwrite=True)
    for deleted in changes.deleted_files:
        path = _path_in_tree(folder / name, deleted)
        if path.is_symlink() or path.is_file():
            path.unlink()
    script = folder / f"{name}.startup"
    old = script.read_bytes().decode(errors="surrogateescape") if script.exists() else ""
    heading = f"# These lines were saved from the lab that started at {state.start_time}.\n"
    section = ""
    if changes.startup_lines:
        section = heading + "".join(f"{line}\n" for line in changes.startup_lines) + _END_OF_SECTION
    earlier = re.search(f"{re.escape(heading)}.*?{re.escape(_END_OF_SECTION)}", old, re.DOTALL)
    if earlier:
        _write_text(script, old[: earlier.start()] + section + old[earlier.end() :])
    elif section:
        # A script in UTF-16 or with Windows line endings must not get lines of another form.
        text = read_file(script).data.decode(errors="surrogateescape").rstrip("\n") if old else ""
        _write_text(script, f"{text}\n\n{section}" if text else section)


def _write_text(path: Path, text: str) -> None:
    path.write_bytes(text.encode(errors="surrogateescape"))


def _path_in_tree(tree: Path, name: str) -> Path:
    """Return where a machine's file is kept. A symbolic link must not lead out of the tree."""
    path = tree / name.lstrip("/")
    if not path.parent.resolve().is_relative_to(tree.resolve()):
        raise LabError(f"cannot save {path}, because a symbolic link leads out of {tree}")
    return path


def _write_tree(tree: Path, files: FileTree, overwrite: bool) -> None:
    tree.mkdir(exist_ok=True)
    for name, file in files.items():
        path = _path_in_tree(tree, name)
        if overwrite or not os.path.lexists(path):
            write_file(path, file)
