"""This module copies an assignment: without hidden checks for students, or whole for a grader.

A *script* is a Python file with a teacher's own checks. A *module* is a file that a script imports
from its own folder.
"""

import dataclasses
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import yaml

from lab.check import assignment as assignments
from lab.check.assignment import Assignment, AssignmentItem
from lab.check.starter_files import write_new_files
from lab.common.errors import LabError
from lab.topology.formats import yaml_writer
from router.settings import non_defaults

FOLDER = "assignment"


def yaml_path(assignment: Assignment) -> str:
    return f"{FOLDER}/{assignment.name}.yaml"


def student_copy(assignment: Assignment) -> dict[str, bytes]:
    """Return the files of an assignment without its hidden checks.

    A Python file is handed out whole or not at all, so no part of a hidden check can remain.
    """
    items = [item for item in assignment.items if not item.hidden]
    if not items:
        raise LabError(
            f"every check of {assignment.name} is hidden, so there is nothing to hand out"
        )
    scripts, modules = _python_files(assignment, items)
    files = _tested_copy(assignment, items, scripts, modules, "without its hidden checks")
    for name, path in (scripts | modules).items():
        if name in files and (check := assignment.origin.secret_files.get(path.resolve())):
            raise LabError(
                f"the hidden check {check} would be handed out, since an open check needs "
                f"{path.name}. Move the hidden checks, with their data, to a script of their own"
            )
    return files


def grader_copy(assignment: Assignment) -> dict[str, bytes]:
    """Return the files of an assignment with all of its checks."""
    return _tested_copy(
        assignment,
        assignment.items,
        *_python_files(assignment, assignment.items),
        "away from its folder",
    )


def _tested_copy(
    assignment: Assignment,
    items: list[AssignmentItem],
    scripts: dict[str, Path],
    modules: dict[str, Path],
    how: str,
) -> dict[str, bytes]:
    """Return the files of a copy with these items.

    The copy is loaded once. That shows whether it works, and which of the teacher's modules it
    needs. If it does not work, the error message begins with `how`.
    """
    files = _yaml_files(assignment, items, list(scripts)) | _read(scripts)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        write_new_files(folder, _read(modules) | files)
        try:
            copy = assignments.load(str(folder / yaml_path(assignment)))
        except LabError as error:
            cause = str(error).replace(f"{folder}/", "")
            raise LabError(f"{how} the assignment fails: {cause}") from None
        needed = {str(path.relative_to(folder)) for path in copy.origin.modules}
    return files | _read({name: modules[name] for name in sorted(needed - files.keys())})


def _read(paths: dict[str, Path]) -> dict[str, bytes]:
    return {name: path.read_bytes() for name, path in paths.items()}


def _python_files(
    assignment: Assignment, items: list[AssignmentItem]
) -> tuple[dict[str, Path], dict[str, Path]]:
    """Return the scripts that have these checks, and all modules, by their names in the copy."""
    origin = assignment.origin
    own = {item.check.name for item in items if not item.check.is_built_in}
    if not own:
        return {}, {}
    root = os.path.commonpath([path.parent for path in origin.scripts])

    def by_name(paths: Iterable[Path]) -> dict[str, Path]:
        return {f"{FOLDER}/{path.relative_to(root)}": path for path in paths}

    chosen = set()
    for name in own:
        # A script with hidden checks may import an open check, so other scripts are preferred.
        having = [path for path in origin.scripts if name in origin.checks_of_script[path]]
        not_secret = [path for path in having if path.resolve() not in origin.secret_files]
        chosen.add(not_secret[-1] if not_secret else having[-1])
    return by_name(path for path in origin.scripts if path in chosen), by_name(origin.modules)


def _yaml_files(
    assignment: Assignment, items: list[AssignmentItem], scripts: list[str]
) -> dict[str, bytes]:
    """Return the assignment's YAML file, and one for each of the teacher's own topologies."""
    names = {}
    files: dict[str, bytes] = {}
    for name, topology in assignment.origin.topologies.items():
        names[topology] = name
        is_own = (assignment.origin.path.parent / name).is_file()
        if is_own and any(item.topology is topology for item in items):
            names[topology] = f"topology-{len(files) + 1}.yaml"
            files[f"{FOLDER}/{names[topology]}"] = yaml_writer.write(topology).encode()
    usual = items[0].topology
    top: dict[str, object] = (
        {"description": assignment.description} if assignment.description else {}
    )
    if assignment.dialect:
        top["switch"] = assignment.dialect.name
    else:
        top["topology"] = names[usual]
        if assignment.routing:
            top["routing"] = dataclasses.asdict(assignment.routing)
        else:
            top["table"] = assignment.table_style
        top["via"] = assignment.io_method.value
    if assignment.rip:
        top["rip"] = non_defaults(assignment.rip)
    if scripts:
        top["scripts"] = [name.removeprefix(f"{FOLDER}/") for name in scripts]
    checks = {}
    for item in items:
        is_whole = item.points % 1 == 0  # A whole number is written as 5, and not as 5.0.
        entry: dict[str, object] = {"points": int(item.points) if is_whole else item.points}
        if item.hidden:
            entry["hidden"] = True
        if item.part:
            entry["part"] = item.part
        if item.topology is not usual:
            entry["topology"] = names[item.topology]
        checks[item.check.name] = entry
    top["checks"] = checks
    text = yaml.safe_dump(top, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return {yaml_path(assignment): text.encode(), **files}
