"""An assignment as files: without its hidden checks for students, or whole for a grader."""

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


def yaml_path(task: Assignment) -> str:
    return f"{FOLDER}/{task.name}.yaml"


def student_copy(task: Assignment) -> dict[str, bytes]:
    """A Python file is handed out whole or not at all, so no part of a hidden check can stay."""
    items = [item for item in task.items if not item.hidden]
    if not items:
        raise LabError(f"every check of {task.name} is hidden, so there is nothing to hand out")
    scripts, modules = _python_files(task, items)
    files = _tried(task, items, scripts, modules, "without its hidden checks")
    for name, path in (scripts | modules).items():
        if name in files and (check := task.origin.secret_files.get(path.resolve())):
            raise LabError(
                f"the hidden check {check} would be handed out, since an open check needs "
                f"{path.name}. Move the hidden checks, with their data, to a script of their own"
            )
    return files


def grader_copy(task: Assignment) -> dict[str, bytes]:
    return _tried(task, task.items, *_python_files(task, task.items), "away from its folder")


def _tried(
    task: Assignment,
    items: list[AssignmentItem],
    scripts: dict[str, Path],
    modules: dict[str, Path],
    how: str,
) -> dict[str, bytes]:
    """It is loaded once, to see that it works, and which of the teacher's modules it needs."""
    files = _with_topologies(task, items, list(scripts)) | _read(scripts)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        write_new_files(folder, _read(modules) | files)
        try:
            copy = assignments.load(str(folder / yaml_path(task)))
        except LabError as error:
            cause = str(error).replace(f"{folder}/", "")
            raise LabError(f"{how} the assignment fails: {cause}") from None
        needed = {str(path.relative_to(folder)) for path in copy.origin.modules}
    return files | _read({name: modules[name] for name in sorted(needed - files.keys())})


def _read(paths: dict[str, Path]) -> dict[str, bytes]:
    return {name: path.read_bytes() for name, path in paths.items()}


def _python_files(
    task: Assignment, items: list[AssignmentItem]
) -> tuple[dict[str, Path], dict[str, Path]]:
    """Return the scripts that have these checks, and all modules, by their names in the copy."""
    origin = task.origin
    own = {item.check.name for item in items if not item.check.is_built_in}
    if not own:
        return {}, {}
    root = os.path.commonpath([path.parent for path in origin.scripts])

    def by_name(paths: Iterable[Path]) -> dict[str, Path]:
        return {f"{FOLDER}/{path.relative_to(root)}": path for path in paths}

    # A script with hidden checks may import an open one, so other scripts are preferred.
    chosen = {
        min(
            (path for path in reversed(origin.scripts) if name in origin.checks_of_script[path]),
            key=lambda path: path.resolve() in origin.secret_files,
        )
        for name in own
    }
    return by_name(path for path in origin.scripts if path in chosen), by_name(origin.modules)


def _with_topologies(
    task: Assignment, items: list[AssignmentItem], scripts: list[str]
) -> dict[str, bytes]:
    """The assignment's file. A topology of the teacher's is written out, whatever its format."""
    names = {}
    files: dict[str, bytes] = {}
    for name, topology in task.origin.topologies.items():
        names[topology] = name
        is_own = (task.origin.path.parent / name).is_file()
        if is_own and any(item.topology is topology for item in items):
            names[topology] = f"topology-{len(files) + 1}.yaml"
            files[f"{FOLDER}/{names[topology]}"] = yaml_writer.write(topology).encode()
    usual = items[0].topology
    top: dict[str, object] = {"description": task.description} if task.description else {}
    top |= {"topology": names[usual], "table": task.table_style, "via": task.io_method.value}
    top |= {"rip": non_defaults(task.rip)} if task.rip else {}
    top |= {"scripts": [name.removeprefix(f"{FOLDER}/") for name in scripts]} if scripts else {}
    top["checks"] = {
        item.check.name: {"points": item.points if item.points % 1 else int(item.points)}
        | ({"hidden": True} if item.hidden else {})
        | ({"part": item.part} if item.part else {})
        | ({} if item.topology is usual else {"topology": names[item.topology]})
        for item in items
    }
    text = yaml.safe_dump(top, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return {yaml_path(task): text.encode(), **files}
