"""This module is the job that a Dask worker runs. The worker has none of the teacher's files.

The job's arguments and its result are plain bytes. So a worker with another version of the lab
fails inside `run`, where it can report the cause. Each job runs in a process of its own, as it does
when grading on one machine.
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
from lab.common import processes
from lab.common.errors import LabError
from lab.common.source_hash import compute_source_hash
from lab.grade.grader import BaseGrader, Grader


@dataclass(frozen=True)
class _PackedGrader:
    """A _PackedGrader is a grader with its assignment as files, since checks cannot be pickled."""

    files: dict[Path, bytes]
    origin: assignments.Origin
    fingerprint: str
    sandbox: Sandbox
    build: str | None
    router: tuple[str, ...] | None
    seed: int

    def unpack(self, folder: Path) -> Grader:
        """Write the assignment's files into a folder, and make the grader from them."""
        for path, data in self.files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(data)
        origin = self.origin
        source = str(folder / origin.path)
        assignment = assignments.load(source, origin.io_method, origin.selection, origin.topologies)
        if assignment.fingerprint != self.fingerprint:
            raise LabError("it has other versions of the modules that the checks import")
        sandbox = replace(self.sandbox, hidden=tuple(filter(os.path.isdir, self.sandbox.hidden)))
        return Grader(assignment, sandbox, self.build, self.router, self.seed)


def pack(grader: BaseGrader) -> bytes:
    """Return a grader as bytes that can be sent to a worker."""
    if not isinstance(grader, Grader):
        return pickle.dumps(grader)
    assignment = grader.assignment
    own = assignment.origin.path.parent.resolve() / assignment.origin.path.name
    paths = (own, *assignment.origin.scripts, *assignment.origin.modules)
    root = os.path.commonpath([path.parent for path in paths])
    files = {path.relative_to(root): path.read_bytes() for path in paths}
    origin = replace(assignment.origin, path=own.relative_to(root))
    options = (grader.sandbox, grader.build, grader.router, grader.seed)
    return pickle.dumps(_PackedGrader(files, origin, assignment.fingerprint, *options))


def run(version: str, packed_grader: bytes, contents: bytes) -> bytes:
    """Grade one submission, and return a pickled verdict or `LabError`.

    The result is empty if the process was killed. With empty `contents` this is a self-test, which
    only finds out whether the worker could grade. Its verdict is None.
    """
    if version != compute_source_hash():
        return pickle.dumps(LabError("it has another version of the lab"))
    with tempfile.TemporaryDirectory(prefix="lab-job-") as folder:
        command = processes.python_command(__name__, folder)
        given = pickle.dumps((packed_grader, contents))
        done = subprocess.run(command, input=given, capture_output=True, cwd="/")
    if done.returncode < 0:  # A signal killed the process.
        return b""
    if done.returncode > 0:
        last_line = done.stderr.decode(errors="replace").strip().split("\n")[-1]
        return pickle.dumps(LabError(last_line))
    return done.stdout


def _main(folder: str) -> None:
    """Read a job from standard input, and write the answer to standard output."""
    # What a check prints must not mix with the answer. So the answer gets a copy of standard output
    # (descriptor 1), and all other output goes to standard error (descriptor 2).
    with open(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        packed_grader, contents = pickle.load(sys.stdin.buffer)
        try:
            grader = pickle.loads(packed_grader)
            # This module runs as __main__ here, so its own _PackedGrader is not the pickled class.
            if not isinstance(grader, BaseGrader):
                grader = grader.unpack(Path(folder))
            if not contents:
                grader.require_machine()
            pickle.dump(grader.grade(pickle.loads(contents)) if contents else None, answer)
        except LabError as error:
            pickle.dump(LabError(str(error).replace(f"{folder}/", "")), answer)


if __name__ == "__main__":
    _main(sys.argv[1])
