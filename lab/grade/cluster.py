"""This module grades on the workers of a Dask scheduler.

The workers need the same version of the lab. They need no shared disk.
"""

import contextlib
import pickle
import queue
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import distributed

from lab.check.harness.timeouts import NoVerdict
from lab.check.run.pool import MAX_TRIES
from lab.common.errors import LabError
from lab.common.source_hash import cached_source_hash
from lab.grade import remote_job
from lab.grade.grader import BaseGrader
from lab.grade.submission_files import SubmissionFiles
from lab.grade.workers import KILLED_TWICE, Verdicts

WORKER_TIMEOUT = 600
"""This is how many seconds to wait when there is no worker. A batch system can be slow to start
one."""
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.5


class _Task(NamedTuple):
    """A _Task is one submission to grade: its name, and its files in pickled form."""

    name: str
    contents: bytes
    attempt: int = 1


_SELF_TEST = _Task("", b"")
"""This task only finds out whether a worker is able to grade. See `remote_job.run`."""


class Cluster:
    """A Cluster sends submissions to Dask's workers, and collects the verdicts.

    Dask would give a task to any worker. Here a worker must first pass a self-test, so this class
    chooses the workers itself.
    """

    def __init__(
        self,
        address: str,
        grader: BaseGrader,
        print_notes: Callable[[list[str]], None],
        work: Callable[[str, bytes, bytes], bytes] = remote_job.run,
    ) -> None:
        self._address, self._print_notes, self._work = address, print_notes, work
        self._packed_grader = remote_job.pack(grader)
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS)
        except (TypeError, RuntimeError) as error:
            if not address.lower().startswith(("tls://", "wss://")):
                raise LabError(f"cannot connect to {address}: {error}") from None
            raise LabError(
                f"{address} needs Dask's TLS settings: set distributed.comm.tls.ca-file and "
                f".client.cert in Dask's configuration ({error})"
            ) from None
        except (OSError, ValueError) as error:
            raise LabError(f"no Dask scheduler answers at {address}: {error}") from None
        self._require_lab_on_scheduler()
        self._threads: dict[str, int] = {}
        """This is the number of threads of each worker that is connected now."""
        self._accepted: set[str] = set()
        self._had_a_worker = False
        self._refused: dict[str, str] = {}
        """This maps each worker that failed its self-test to the reason."""
        self._running: dict[Any, tuple[str, _Task]] = {}
        """This maps the Dask future of each running task to its worker and the task."""
        self._finished: queue.Queue[Any] = queue.Queue()
        self._last_poll = self._no_worker_since = 0.0

    def _require_lab_on_scheduler(self) -> None:
        """Raise an error unless the scheduler can import the lab. It must unpack every task."""
        try:
            self._client.run_on_scheduler(pickle.loads, pickle.dumps(remote_job.run))
        except ImportError as error:
            self.close()
            raise LabError(
                f"the scheduler at {self._address} cannot import the lab ({error}); "
                "run `scripts/setup cluster` there too, and start it from that environment"
            ) from None

    def close(self) -> None:
        self._client.close()

    def grade(self, tasks: Iterable[tuple[str, SubmissionFiles]]) -> Verdicts:
        """Yield each submission's name and verdict. A task whose worker is lost is tried again."""
        source = (_Task(name, pickle.dumps(contents)) for name, contents in tasks)
        waiting: deque[_Task] = deque()
        while True:
            if not waiting and (task := next(source, None)):
                waiting.append(task)
            if not waiting and all(task is _SELF_TEST for _, task in self._running.values()):
                return
            self._poll_workers()
            if waiting and (worker := self._free_worker()):
                self._start(worker, waiting.popleft())
                continue
            for worker, task, answer in self._answers():
                if task is _SELF_TEST:
                    self._accept_or_refuse(worker, answer)
                elif not answer and task.attempt < MAX_TRIES:
                    waiting.append(task._replace(attempt=task.attempt + 1))
                elif not answer:
                    yield task.name, NoVerdict(KILLED_TWICE)
                elif type(verdict := pickle.loads(answer)) is LabError:
                    # A subclass, such as NoVerdict, concerns one submission and stops nothing.
                    raise LabError(f"on {worker}: {verdict}")
                else:
                    yield task.name, verdict

    def _start(self, worker: str, task: _Task) -> None:
        arguments = (cached_source_hash(), self._packed_grader, task.contents)
        future = self._client.submit(self._work, *arguments, workers=[worker], pure=False)
        self._running[future] = worker, task
        future.add_done_callback(self._finished.put)

    def _free_worker(self) -> str | None:
        busy = Counter(worker for worker, _ in self._running.values())
        free = (w for w in self._accepted if busy[w] < self._threads[w])
        return min(free, key=lambda worker: busy[worker], default=None)

    def _poll_workers(self) -> None:
        """Test new workers, notice lost ones, and raise an error if none is left that can grade."""
        now = time.monotonic()
        if now < self._last_poll + _POLL_SECONDS:
            return
        try:
            if self._client.status != "running":
                raise OSError("the connection is closed")
            before, self._threads = self._threads, self._client.nthreads()
        except (OSError, RuntimeError) as error:
            raise LabError(f"the scheduler at {self._address} is lost: {error}") from None
        self._last_poll = now
        for worker in self._threads.keys() - before.keys():
            self._start(worker, _SELF_TEST)
        lost = sorted(self._accepted - self._threads.keys())
        self._print_notes([f"the worker {worker} is lost" for worker in lost])
        self._accepted.difference_update(lost)
        has_candidate = bool(self._threads.keys() - self._refused.keys())
        if self._threads and not has_candidate and not self._had_a_worker:
            raise LabError(f"no worker can grade: {self._refused[min(self._threads)]}")
        if has_candidate:
            self._no_worker_since = 0.0
        elif not self._no_worker_since:
            self._no_worker_since = now
            self._print_notes([f"waiting up to {WORKER_TIMEOUT} s for a worker"])
        elif now > self._no_worker_since + WORKER_TIMEOUT:
            raise LabError(f"the scheduler at {self._address} has no worker that can grade")

    def _answers(self) -> list[tuple[str, _Task, bytes]]:
        """Return the tasks that have finished, each with its worker and its answer.

        The answer is empty if the process was killed or its worker was lost.
        """
        # The tasks of lost workers come first. If there are none, wait briefly for one to finish.
        ended = [f for f, (worker, _) in self._running.items() if worker not in self._threads]
        if not ended:
            with contextlib.suppress(queue.Empty):
                ended = [self._finished.get(timeout=_POLL_SECONDS)]
        answers = []
        for future in ended:
            if future in self._running:
                worker, task = self._running.pop(future)
                answers.append((worker, task, self._answer(future)))
        return answers

    def _answer(self, future: Any) -> bytes:
        try:
            return bytes(future.result(_CONNECT_SECONDS)) if future.done() else b""
        except (TimeoutError, distributed.KilledWorker, distributed.CancelledError):
            return b""
        except Exception as error:  # a worker without this lab can raise any error
            return pickle.dumps(LabError(f"it cannot run the lab: {error!r}"))
        finally:
            future.cancel()

    def _accept_or_refuse(self, worker: str, answer: bytes) -> None:
        """Accept or refuse a worker, by the answer to its self-test."""
        problem = pickle.loads(answer) if answer else "it was killed during its self-test"
        if problem:
            self._refused[worker] = str(problem)
            self._print_notes([f"the worker {worker} is refused: {problem}"])
        elif worker in self._threads:
            self._accepted.add(worker)
            self._had_a_worker = True
