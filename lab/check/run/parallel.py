"""Checking one router in several labs at once, since checks mostly wait."""

import contextlib
import ctypes
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from lab.check.assignment import Item
from lab.check.harness.timeouts import NoVerdict
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.results import Outcome, Result
from lab.check.run import pool as forks
from lab.check.run.runner import Dead, Job, Runner, collect, unchecked

_MOST_LABS = 8
_SECONDS_TO_END = 30
_SET_PARENT_DEATH_SIGNAL = 1
# These take seconds, so they begin first.
_LONGEST = (
    "rip-heal",
    "rip-timeout",
    "arp-refresh",
    "arp-attempts",
    "host-unreachable-each",
    "nrp-heal-cut",
    "nrp-silence",
    "host-unreachable",
    "lookup-speed",
    "large-table",
)

_job: Job
_items: Sequence[Item]
_runner: Runner | None = None


def run(
    job: Job, items: Sequence[Item], on_outcome: Callable[[Outcome], None], first: bool = False
) -> tuple[Result, Workarounds]:
    """Outcomes are told in the order of `items`."""
    labs = min(len(items), len(os.sched_getaffinity(0)) + 2, _MOST_LABS)
    with _workers(job, items, labs) as pool:
        with forks.ctrl_c_held():  # the first task forks all the workers
            surveyed = pool.submit(_survey)
        for _ in range(labs - 1):
            pool.submit(_get_ready)
        workarounds = surveyed.result()
        if isinstance(workarounds, Dead):
            return unchecked(job.assignment, items, job.seed, *workarounds), Workarounds()
        order = sorted(range(len(items)), key=lambda n: 0 if first else _rank(items[n]))
        futures = {number: pool.submit(_perform, number, workarounds) for number in order}
        outcomes = (futures[number].result() for number in range(len(items)))
        result = collect(job, outcomes, on_outcome, first)
    result.unchecked = len(items) - len(result.outcomes)
    return result, workarounds


def _rank(item: Item) -> int:
    """Networks come last, because a lab must be built again for each."""
    name = item.check.name
    return _LONGEST.index(name) if name in _LONGEST else len(_LONGEST) + item.check.on_network


@contextlib.contextmanager
def _workers(job: Job, items: Sequence[Item], labs: int) -> Iterator[ProcessPoolExecutor]:
    """They are forked, because a teacher's checks cannot be pickled."""
    pool = ProcessPoolExecutor(labs, multiprocessing.get_context("fork"), _begin, (job, items))
    try:
        yield pool
    except BrokenProcessPool:
        raise NoVerdict("no verdict: one of the checker's processes was killed") from None
    finally:
        forks.end(multiprocessing.active_children())  # each ends its lab as it goes
        pool.shutdown(cancel_futures=True)


def _begin(job: Job, items: Sequence[Item]) -> None:
    global _job, _items
    _job, _items = job, items
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, _end)
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def _end(*_signal: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.alarm(_SECONDS_TO_END)  # the signal may have come while we held a lock
    try:
        if _runner:
            _runner.backend.close()
    finally:
        os._exit(0)


def _own_runner() -> Runner:
    global _runner
    _runner = _runner or Runner(_job)
    return _runner


def _get_ready() -> None:
    _own_runner().prepare(_items[0])


def _survey() -> Workarounds | Dead:
    return _own_runner().survey(_items[0])


def _perform(number: int, workarounds: Workarounds) -> Outcome:
    return _own_runner().perform(_items[number], workarounds)
