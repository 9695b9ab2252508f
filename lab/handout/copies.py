"""An assignment as files: without its hidden checks for students, or whole for a grader."""

import ast
import os
import tempfile
from pathlib import Path

import yaml

from lab.check import assignment as assignments
from lab.check.assignment import Assignment, Item
from lab.check.starter_files import write_new
from lab.errors import LabError
from lab.handout.pruning import pruned
from lab.topology.formats import yaml_writer
from router.settings import unusual

FOLDER = "assignment"


def file_of(task: Assignment) -> str:
    return f"{FOLDER}/{task.name}.yaml"


def open_copy(task: Assignment) -> dict[str, bytes]:
    items = [item for item in task.items if not item.hidden]
    if not items:
        raise LabError(f"every check of {task.name} is hidden, so there is nothing to hand out")
    scripts, modules = _python_files(task, items)
    wanted = [item.check.script.__name__ for item in items if not item.check.is_built_in]
    scripts = {
        name: pruned(data.decode("utf-8-sig"), wanted).encode() for name, data in scripts.items()
    }
    scripts = {name: data for name, data in scripts.items() if data.strip()}
    files = _tried(task, items, scripts, modules, "without its hidden checks")
    _require_no_secret(task, files)
    return files


def whole_copy(task: Assignment) -> dict[str, bytes]:
    return _tried(task, task.items, *_python_files(task, task.items), "away from its folder")


def _tried(
    task: Assignment,
    items: list[Item],
    scripts: dict[str, bytes],
    modules: dict[str, bytes],
    how: str,
) -> dict[str, bytes]:
    """It is loaded once, to see that it works, and which of the teacher's modules it needs."""
    files = _with_topologies(task, items, list(scripts)) | scripts
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        write_new(folder, modules | files)
        try:
            copy = assignments.load(str(folder / file_of(task)))
        except LabError as error:
            cause = str(error).replace(f"{folder}/", "")
            raise LabError(f"{how} the assignment fails: {cause}") from None
        needed = {str(path.relative_to(folder)) for path in copy.origin.modules}
    return files | {name: data for name, data in modules.items() if name in needed - files.keys()}


def _python_files(task: Assignment, items: list[Item]) -> tuple[dict[str, bytes], dict[str, bytes]]:
    """The scripts, and the modules that they import."""
    if all(item.check.is_built_in for item in items):
        return {}, {}
    root = os.path.commonpath([path.parent for path in task.origin.scripts])

    def read(paths: tuple[Path, ...]) -> dict[str, bytes]:
        return {f"{FOLDER}/{path.relative_to(root)}": path.read_bytes() for path in paths}

    return read(task.origin.scripts), read(task.origin.modules)


def _with_topologies(task: Assignment, items: list[Item], scripts: list[str]) -> dict[str, bytes]:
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
    top |= {"topology": names[usual], "table": task.table, "via": task.via.value}
    top |= {"rip": unusual(task.rip)} if task.rip else {}
    top |= {"scripts": [name.removeprefix(f"{FOLDER}/") for name in scripts]} if scripts else {}
    top["checks"] = {
        item.check.name: {"points": item.points if item.points % 1 else int(item.points)}
        | ({"hidden": True} if item.hidden else {})
        | ({"part": item.part} if item.part else {})
        | ({} if item.topology is usual else {"topology": names[item.topology]})
        for item in items
    }
    text = yaml.safe_dump(top, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return {file_of(task): text.encode(), **files}


def _require_no_secret(task: Assignment, files: dict[str, bytes]) -> None:
    secret = {i.check.script.__name__ for i in task.items if i.hidden and not i.check.is_built_in}
    for name, data in files.items():
        for node in ast.walk(ast.parse(data)) if name.endswith(".py") else ():
            if isinstance(node, ast.FunctionDef) and node.name in secret:
                raise LabError(
                    f"the hidden check {node.name} would be handed out in {Path(name).name}, "
                    "since an open check needs it or its module; move what they share elsewhere"
                )
