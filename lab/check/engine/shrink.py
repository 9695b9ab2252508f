"""This module has the two searches that make a failing input small.

Both know nothing about frames. They only call a function that says whether a candidate still fails.
Each call may start a new process of the device, so both are made to need few calls.
`experiments.py` applies them to the steps of a case, the lines of a table, and the numbers in a
frame.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")
_MAX_NEEDED_IN_A_ROW = 3


def find_boundary(fails: Callable[[int], bool], failing: int, working: int) -> tuple[int, int]:
    """Use binary search to find a failing number and a working number that differ by 1.

    The search starts with one number that fails and one that works. Either may be the larger one.
    """
    while abs(failing - working) > 1:
        middle = (failing + working) // 2
        if fails(middle):
            failing = middle
        else:
            working = middle
    return failing, working


def minimize(items: Sequence[T], fails: Callable[[list[T]], bool]) -> list[T]:
    """Return the items that the failure needs, in their original order.

    Binary search finds the shortest prefix that still fails. The last item of that prefix must be
    needed, so it is kept, and the search continues among the items before it. The usual failure
    needs only one or two earlier steps out of many, and so it takes few trials.

    If several items in a row are needed, the failure depends on how many items there are, as when a
    table fills up. The whole prefix is then returned, without a trial for each of its items.
    """
    prefix: list[T] = list(items)
    needed: list[T] = []
    needed_in_a_row = 0

    def fails_with_first(count: int) -> bool:
        return fails(prefix[:count] + needed)

    while prefix and not fails(needed):
        if len(prefix) > 1 and fails_with_first(len(prefix) - 1):
            shortest, _ = find_boundary(fails_with_first, len(prefix) - 1, 0)
            prefix = prefix[:shortest]
            needed_in_a_row = 0
        needed = [prefix.pop(), *needed]
        needed_in_a_row += 1
        if needed_in_a_row == _MAX_NEEDED_IN_A_ROW and len(prefix) > 2 * _MAX_NEEDED_IN_A_ROW:
            return prefix + needed
    return needed
