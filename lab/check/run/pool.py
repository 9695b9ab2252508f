"""This module has the pool of worker processes that `lab check` and `lab grade` both use.

Workers are forked, because a teacher's checks cannot be pickled. A worker gets its first task
through the fork, and any later tasks through a pipe. It sends each result back through that pipe.

The pool supervises its workers. If a worker is killed, its task runs once more on another worker.
No worker outlives the pool, even if the pool's own process is killed.
"""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import AbstractContextManager
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Generic, NamedTuple, TypeVar, cast

from lab.common.errors import LabError
from lab.common.processes import interrupts_deferred

S = TypeVar("S")
K = TypeVar("K")
MAX_TRIES = 2
_SECONDS_BETWEEN_SIGNALS = 0.2
_EXIT_TIMEOUT = 30
_PR_SET_PDEATHSIG = 1
"""This option of prctl(2) asks the kernel for a signal when the parent process exits."""


class WorkerKilled:
    """This is the result of a task whose worker was killed on every try."""


class _RunningTask(NamedTuple):
    key: Any
    task: Callable[[Any], Any]
    tries: int


class Pool(Generic[S]):
    """A Pool runs tasks in up to `size` worker processes. Use it in a `with` statement."""

    def __init__(
        self, size: int, enter: Callable[[], AbstractContextManager[S]], reuse: bool
    ) -> None:
        """Each worker enters the context that `enter` returns, and passes its value to each task.

        With `reuse`, a worker runs several tasks, and the tasks must be picklable. Without it, each
        task has a new worker.
        """
        self._size = size
        self._enter = enter
        self._reuse = reuse
        self._workers: dict[Connection, BaseProcess] = {}

    def __enter__(self) -> "Pool[S]":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._stop_workers(list(self._workers))

    def run(
        self, tasks: Iterable[tuple[K, Callable[[S], Any]]]
    ) -> Generator[tuple[K, Any], None, None]:
        """Yield each task's key and result when that task finishes.

        If a task raises `LabError`, it is raised here. Closing the generator stops the tasks that
        are still running.
        """
        waiting = iter(tasks)
        busy: dict[Connection, _RunningTask] = {}
        try:
            while True:
                while len(busy) < self._size and (pair := next(waiting, None)):
                    self._start(_RunningTask(*pair, tries=1), busy)
                if not busy:
                    return
                pipe = cast(Connection, wait(list(busy))[0])
                running = busy.pop(pipe)
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    result = WorkerKilled()
                if isinstance(result, WorkerKilled | _WorkerError) or not self._reuse:
                    self._stop_workers([pipe])
                if isinstance(result, _WorkerError):
                    raise result.error
                if isinstance(result, WorkerKilled) and running.tries < MAX_TRIES:
                    self._start(running._replace(tries=running.tries + 1), busy)
                else:
                    yield running.key, result
        finally:
            self._stop_workers(list(busy))

    def _start(self, running: _RunningTask, busy: dict[Connection, _RunningTask]) -> None:
        """Give a task to an idle worker, or else to a new worker."""
        if idle := next((pipe for pipe in self._workers if pipe not in busy), None):
            busy[idle] = running
            # If the worker has been killed, `run` will notice when it reads from the pipe.
            with contextlib.suppress(OSError):
                idle.send(running.task)
            return
        context = multiprocessing.get_context("fork")
        parent_end, worker_end = context.Pipe()
        process = context.Process(target=_worker_main, args=(self._enter, running.task, worker_end))
        # Python runs hooks at a fork, and a KeyboardInterrupt in those hooks is lost.
        with interrupts_deferred():
            process.start()
            worker_end.close()
            self._workers[parent_end] = process
            busy[parent_end] = running

    def _stop_workers(self, pipes: list[Connection]) -> None:
        """Stop these workers, and wait until they have exited.

        SIGTERM is repeated, because Python misses a signal that comes just before a blocking call.
        """
        workers = [self._workers[pipe] for pipe in pipes if pipe in self._workers]
        while alive := [worker for worker in workers if worker.is_alive()]:
            for worker in alive:
                worker.terminate()
                os.kill(cast(int, worker.pid), signal.SIGCONT)  # a frozen worker would never exit
            alive[0].join(_SECONDS_BETWEEN_SIGNALS)
        for pipe in pipes:
            self._workers.pop(pipe, None)
            pipe.close()


class _WorkerError(NamedTuple):
    """A worker sends this instead of a result if its task raises `LabError`."""

    error: LabError


def _worker_main(
    enter: Callable[[], AbstractContextManager[S]], task: Callable[[S], Any], pipe: Connection
) -> None:
    """Run the first task, and then each task that comes through the pipe."""
    signal.signal(signal.SIGINT, lambda *_: None)  # on Ctrl-C, the parent stops its workers
    signal.signal(signal.SIGTERM, _exit_on_sigterm)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        with enter() as state:
            while True:
                pipe.send(task(state))
                task = pipe.recv()
    except LabError as error:
        pipe.send(_WorkerError(error))


def _exit_on_sigterm(*_signal: object) -> None:
    """Exit by an exception, so that every `with` block cleans up and the worker's lab stops."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    # If SIGTERM came while this process held a lock, the clean-up may hang until this alarm.
    signal.alarm(_EXIT_TIMEOUT)
    sys.exit()
