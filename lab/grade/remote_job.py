"""Grading on a machine that has the lab, but none of the teacher's files.

All that crosses is bytes, so that a worker with another version fails here, where it can say so.
Each errand is a process of its own, as on one machine.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from lab.check import assignment as assignments
from lab.check.harness.sandbox import Sandbox
from lab.check.run.runner import Job, ProcessRunner
from lab.common import processes
from lab.common.errors import LabError
from lab.common.source_hash import compute_source_hash
from lab.grade.grader import Grader, require_build_tools


@dataclass(frozen=True)
class _PackedGrader:
    """A grader, with its assignment as files: a teacher's checks cannot be pickled."""

    files: dict[Path, bytes]
    origin: assignments.Origin
    fingerprint: str
    sandbox: Sandbox
    build: str | None
    router: tuple[str, ...] | None
    seed: int

    def unpack(self, folder: Path) -> Grader:
        for path, data in self.files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(data)
        origin = self.origin
        source = str(folder / origin.path)
        task = assignments.load(source, origin.io_method, origin.selection, origin.topologies)
        if task.fingerprint != self.fingerprint:
            raise LabError("it has other versions of the modules that the checks import")
        walls = replace(self.sandbox, hidden=tuple(filter(os.path.isdir, self.sandbox.hidden)))
        return Grader(task, walls, self.build, self.router, self.seed)


def pack(grader: Grader) -> bytes:
    task = grader.assignment
    own = task.origin.path.parent.resolve() / task.origin.path.name
    paths = (own, *task.origin.scripts, *task.origin.modules)
    root = os.path.commonpath([path.parent for path in paths])
    files = {path.relative_to(root): path.read_bytes() for path in paths}
    origin = replace(task.origin, path=own.relative_to(root))
    options = (grader.sandbox, grader.build, grader.router, grader.seed)
    return pickle.dumps(_PackedGrader(files, origin, task.fingerprint, *options))


def run(version: str, parcel: bytes, contents: bytes) -> bytes:
    """Return a pickled verdict or `LabError`, or nothing if the process was killed.
    With no contents it only tries whether it could grade, and the verdict is None."""
    if version != compute_source_hash():
        return pickle.dumps(LabError("it has another version of the lab"))
    with tempfile.TemporaryDirectory(prefix="lab-errand-") as folder:
        command, given = (
            processes.python_command(__name__, folder),
            pickle.dumps((parcel, contents)),
        )
        done = subprocess.run(command, input=given, capture_output=True, cwd="/")
    if done.returncode > 0:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return pickle.dumps(LabError(last))
    return b"" if done.returncode else done.stdout


def _try_out(grader: Grader) -> None:
    task = grader.assignment
    with ProcessRunner(Job(task, (), grader.sandbox, grader.seed)) as runner:
        require_build_tools(task, grader.build)
        runner.backend.try_sandbox(grader.sandbox)
        runner.prepare()


def _main(folder: str) -> None:
    with open(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # a check may print
        parcel, contents = pickle.load(sys.stdin.buffer)
        try:
            grader = pickle.loads(parcel).unpack(Path(folder))
            if not contents:
                _try_out(grader)
            pickle.dump(grader.grade(pickle.loads(contents)) if contents else None, answer)
        except LabError as error:
            pickle.dump(LabError(str(error).replace(f"{folder}/", "")), answer)


if __name__ == "__main__":
    _main(sys.argv[1])
