"""An assignment without its hidden checks, as files."""

import ast
import os
import tempfile
from pathlib import Path

import yaml

from lab.check import assignment as assignments
from lab.check.assignment import Assignment
from lab.check.starter_files import write_new
from lab.errors import LabError
from lab.handout.pruning import pruned
from lab.topology.formats import yaml_writer
from router.settings import unusual

FOLDER = "assignment"


def file_of(task: Assignment) -> str:
    return f"{FOLDER}/{task.name}.yaml"


def open_copy(task: Assignment) -> dict[str, bytes]:
    """It is loaded once, to see that it works, and which of the teacher's modules it needs."""
    if all(item.hidden for item in task.items):
        raise LabError(f"every check of {task.name} is hidden, so there is nothing to hand out")
    scripts, modules = _python_files(task)
    files = _with_topologies(task, list(scripts)) | scripts
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        write_new(folder, modules | files)
        try:
            copy = assignments.load(str(folder / file_of(task)))
        except LabError as error:
            cause = str(error).replace(f"{folder}/", "")
            raise LabError(f"without its hidden checks the assignment fails: {cause}") from None
        needed = {str(path.relative_to(folder)) for path in copy.origin.modules}
    files |= {name: data for name, data in modules.items() if name in needed - files.keys()}
    _require_no_secret(task, files)
    return files


def _python_files(task: Assignment) -> tuple[dict[str, bytes], dict[str, bytes]]:
    """The scripts, pruned, and the modules that they import, whole."""
    own = [item.check for item in task.items if not item.hidden and not item.check.is_built_in]
    if not own:
        return {}, {}
    origin, wanted = task.origin, [check.script.__name__ for check in own]
    root = os.path.commonpath([path.parent for path in origin.scripts])
    scripts = {
        path: pruned(path.read_text("utf-8-sig"), wanted).encode() for path in origin.scripts
    }
    return (
        {f"{FOLDER}/{p.relative_to(root)}": data for p, data in scripts.items() if data.strip()},
        {f"{FOLDER}/{path.relative_to(root)}": path.read_bytes() for path in origin.modules},
    )


def _with_topologies(task: Assignment, scripts: list[str]) -> dict[str, bytes]:
    """The assignment's file. A topology of the teacher's is written out, whatever its format."""
    items, names = [item for item in task.items if not item.hidden], {}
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
