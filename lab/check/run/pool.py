"""The one pool of worker processes, for the checks of a router and for a class's submissions.

Workers are forked, because a teacher's checks cannot be pickled. The pool supervises them: the task
of a worker that is killed runs once more, and no worker outlives the pool.
"""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Generic, NamedTuple, TypeVar, cast

from lab.common.errors import LabError

S = TypeVar("S")
K = TypeVar("K")
MAX_TRIES = 2
_SECONDS_BETWEEN_SIGNALS, _SECONDS_TO_END = 0.2, 30
_SET_PARENT_DEATH_SIGNAL = 1


class WorkerKilled:
    """The result of a task whose worker was killed each time."""


class _RunningTask(NamedTuple):
    key: Any
    task: Callable[[Any], Any]
    tries: int


class Pool(Generic[S]):
    def __init__(
        self, size: int, enter: Callable[[], AbstractContextManager[S]], reuse: bool
    ) -> None:
        """Each worker calls `enter` once, and gives what it gets to each of its tasks. With `reuse`
        a worker takes several tasks, which must be picklable."""
        self._size, self._enter, self._reuse = size, enter, reuse
        self._workers: dict[Connection, BaseProcess] = {}

    def __enter__(self) -> "Pool[S]":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._end(list(self._workers))

    def run(
        self, tasks: Iterable[tuple[K, Callable[[S], Any]]]
    ) -> Generator[tuple[K, Any], None, None]:
        """Yield each task's key and result as it ends. Closing this ends the tasks that still run.
        A task's `LabError` is raised here."""
        waiting, busy = iter(tasks), dict[Connection, _RunningTask]()
        try:
            while True:
                while len(busy) < self._size and (pair := next(waiting, None)):
                    self._start(_RunningTask(*pair, 1), busy)
                if not busy:
                    return
                pipe = cast(Connection, wait(list(busy))[0])
                job = busy.pop(pipe)
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    result = WorkerKilled()
                if isinstance(result, WorkerKilled | _WorkerError) or not self._reuse:
                    self._end([pipe])
                if isinstance(result, _WorkerError):
                    raise result.error
                if isinstance(result, WorkerKilled) and job.tries < MAX_TRIES:
                    self._start(job._replace(tries=job.tries + 1), busy)
                else:
                    yield job.key, result
        finally:
            self._end(list(busy))

    def _start(self, job: _RunningTask, busy: dict[Connection, _RunningTask]) -> None:
        if idle := next((pipe for pipe in self._workers if pipe not in busy), None):
            busy[idle] = job
            with contextlib.suppress(OSError):  # if it has been killed, reading will show that
                idle.send(job.task)
            return
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(self._enter, job.task, theirs))
        with _ctrl_c_held():
            process.start()
            theirs.close()
            self._workers[ours], busy[ours] = process, job

    def _end(self, pipes: list[Connection]) -> None:
        """SIGTERM is repeated, since Python misses one that comes just before a blocking call."""
        left = [self._workers[pipe] for pipe in pipes if pipe in self._workers]
        while left := [worker for worker in left if worker.is_alive()]:
            for worker in left:
                worker.terminate()
                os.kill(cast(int, worker.pid), signal.SIGCONT)  # a stopped one would never end
            left[0].join(_SECONDS_BETWEEN_SIGNALS)
        for pipe in pipes:
            self._workers.pop(pipe, None)
            pipe.close()


class _WorkerError(NamedTuple):
    error: LabError


def _work(
    enter: Callable[[], AbstractContextManager[S]], task: Callable[[S], Any], pipe: Connection
) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # the parent ends us
    signal.signal(signal.SIGTERM, _leave)
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    try:
        with enter() as state:
            while True:
                pipe.send(task(state))
                task = pipe.recv()
    except LabError as error:
        pipe.send(_WorkerError(error))


def _leave(*_signal: object) -> None:
    """Leave every `with`, so that the worker's lab ends too."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_SECONDS_TO_END)  # the signal may have come while we held a lock
    sys.exit()


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Ctrl-C waits until the end of this. In the hooks that Python runs at a fork it is lost."""
    if threading.current_thread() is not threading.main_thread():  # no other is interrupted
        yield
        return
    pressed: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            signal.raise_signal(signal.SIGINT)
