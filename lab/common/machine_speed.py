"""How slow this machine is. Under software emulation it can be twenty times slower than usual."""

import functools
import os
import time

SLOW_THRESHOLD = 3
"""A smaller figure may be noise."""
_REFERENCE_SECONDS = 0.008
"""What the sum in `slowness` takes on a processor for which the lab's allowances are just right."""


@functools.cache
def slowdown_factor() -> float:
    """How many times longer than usual this processor needs; at least 1."""

    def measure() -> float:
        began = time.thread_time()
        sum(number * number for number in range(100_000))
        return time.thread_time() - began

    return max(1.0, min(measure(), measure()) / _REFERENCE_SECONDS)


@functools.cache
def has_precise_cpu_clock() -> bool:
    """gVisor counts it in steps of 10 ms."""
    readings = {time.process_time() for _ in range(20)}
    return len(readings) > 10


def load_hint() -> str:
    """The end of a message, if the machine is too slow or too busy; or else nothing."""
    queue = os.getloadavg()[0] / len(os.sched_getaffinity(0))
    if slowdown_factor() >= SLOW_THRESHOLD:
        return f"; this machine is slow, about {slowdown_factor():.0f} times slower than usual"
    if queue >= 3:
        return f"; this machine is overloaded, with about {queue:.0f} programs for each core"
    return ""
