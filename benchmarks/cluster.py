"""This benchmark measures how long it takes to send a class's submissions to a Dask cluster.

A stub replaces the grading itself, so that it takes no time.
"""

import os
import pickle
import tempfile
import time
from pathlib import Path

import distributed

from benchmarks.common import report
from lab.check import assignment as assignments
from lab.check.harness.sandbox import Sandbox
from lab.check.run.outcomes import unchecked_result
from lab.grade import workers
from lab.grade.cluster import Cluster
from lab.grade.grader import Grader
from lab.grade.submission_files import SubmissionFiles

_CLASS_SIZE = 1000
_SUBMISSION_BYTES = 100_000
_WORKERS = 4


def run() -> None:
    task = assignments.load("pcom")
    result = unchecked_result(task, task.items, 1)
    passed, answer = pickle.dumps(None), pickle.dumps(result)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "router.c").write_bytes(os.urandom(_SUBMISSION_BYTES))
        tasks = [(str(number), SubmissionFiles(Path(folder))) for number in range(_CLASS_SIZE)]
    began = time.monotonic()
    assert len([*workers.grade_locally(lambda _: result, tasks, _WORKERS)]) == _CLASS_SIZE
    forking = time.monotonic() - began
    with distributed.LocalCluster(
        n_workers=_WORKERS, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as dask:
        cluster = Cluster(
            dask.scheduler_address,
            Grader(task, Sandbox(), None, None, 1),
            lambda _: None,
            lambda _version, _parcel, contents: answer if contents else passed,
        )
        began = time.monotonic()
        assert len([*cluster.grade(tasks)]) == _CLASS_SIZE
        seconds = time.monotonic() - began
        cluster.close()
    report(f"{_CLASS_SIZE:,} submissions through Dask", seconds, "s", "local processes", forking)
