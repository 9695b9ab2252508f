"""This module measures how slow the machine is.

Under software emulation, a machine can be twenty times slower than usual.
"""

import functools
import os
import time

SLOW_THRESHOLD = 3
"""A machine is slow if its slowdown factor is at least this. A smaller factor may be noise."""
_REFERENCE_SECONDS = 0.008
"""The sum in `slowdown_factor` takes this long on the CPU that the lab's timeouts are made for."""
_OVERLOAD_THRESHOLD = 3
"""A machine is overloaded if its load average for each core is at least this."""


@functools.cache
def slowdown_factor() -> float:
    """Return how many times slower than usual this CPU is. The result is at least 1."""

    def measure() -> float:
        start = time.thread_time()
        sum(number * number for number in range(100_000))
        return time.thread_time() - start

    return max(1.0, min(measure(), measure()) / _REFERENCE_SECONDS)


@functools.cache
def has_precise_cpu_clock() -> bool:
    """Return whether the system counts CPU time in small steps. gVisor's steps are 10 ms."""
    different_readings = {time.process_time() for _ in range(20)}
    return len(different_readings) > 10


def load_hint() -> str:
    """Return text to add to an error message if the machine is slow or overloaded, or else ""."""
    load_average, _, _ = os.getloadavg()
    load_per_core = load_average / len(os.sched_getaffinity(0))
    if slowdown_factor() >= SLOW_THRESHOLD:
        return f"; this machine is slow, about {slowdown_factor():.0f} times slower than usual"
    if load_per_core >= _OVERLOAD_THRESHOLD:
        return (
            f"; this machine is overloaded, with about {load_per_core:.0f} programs for each core"
        )
    return ""
