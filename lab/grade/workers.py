"""Grading several submissions at a time, each in a process of its own."""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Generator, Iterable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import NamedTuple, cast

from lab.check.harness.timeouts import NoVerdict
from lab.check.results import Result
from lab.check.run import pool as forks
from lab.errors import LabError
from lab.grade.intake import Contents

ATTEMPTS = 2
KILLED_TWICE = "no verdict: the process that graded it was killed, twice"

Verdict = Result | NoVerdict
Verdicts = Generator[tuple[str, Verdict], None, None]
"""By name, as they come. Closing it ends the work."""


class _Worker(NamedTuple):
    name: str
    contents: Contents
    attempt: int
    process: BaseProcess


def _end(*_signal: object) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)
    sys.exit()


def _work(grade: Callable[[Contents], Verdict], contents: Contents, answer: Connection) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # the parent ends us, and our lab goes too
    signal.signal(signal.SIGTERM, _end)
    try:
        answer.send(grade(contents))
    except LabError as error:
        answer.send(error)


def on_this_machine(
    grade: Callable[[Contents], Verdict], tasks: Iterable[tuple[str, Contents]], jobs: int
) -> Verdicts:
    """Workers are forked, because a teacher's checks cannot be pickled."""
    context, waiting = multiprocessing.get_context("fork"), iter(tasks)
    running: dict[Connection, _Worker] = {}

    def start(name: str, contents: Contents, attempt: int) -> None:
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=_work, args=(grade, contents, theirs))
        with forks.ctrl_c_held():
            process.start()
            theirs.close()
            running[ours] = _Worker(name, contents, attempt, process)

    try:
        while True:
            while len(running) < jobs and (task := next(waiting, None)):
                start(*task, attempt=1)
            if not running:
                return
            pipe = cast(Connection, wait(list(running))[0])
            try:
                verdict = pipe.recv()
            except (EOFError, OSError):
                verdict = None
            pipe.close()
            worker = running.pop(pipe)
            worker.process.join()
            if verdict is None and worker.attempt < ATTEMPTS:
                start(worker.name, worker.contents, worker.attempt + 1)
            elif isinstance(verdict, LabError) and not isinstance(verdict, NoVerdict):
                raise verdict  # the machine or a check is at fault, and would be for everybody
            else:
                yield worker.name, NoVerdict(KILLED_TWICE) if verdict is None else verdict
    finally:
        forks.end(worker.process for worker in running.values())
        for worker in running.values():
            worker.process.join()
