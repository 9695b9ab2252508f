"""Making a failing input small. These passes only ask whether a candidate still fails."""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")
_IN_A_ROW = 3


def find_boundary(fails: Callable[[int], bool], failing: int, working: int) -> tuple[int, int]:
    """Bisect between two numbers, and return the failing and the working one that are adjacent."""
    while abs(failing - working) > 1:
        middle = (failing + working) // 2
        failing, working = (middle, working) if fails(middle) else (failing, middle)
    return failing, working


def minimize(items: Sequence[T], fails: Callable[[list[T]], bool]) -> list[T]:
    """Return the items that the failure needs, in their order.

    The last item of the shortest prefix that fails is needed. So that item is kept, and the search
    goes on before it. This takes few trials for the usual failure, which needs one or two earlier
    steps out of many. If several items in a row are needed, the failure depends on how many there
    are, as when a table fills up, and the prefix is returned whole.
    """
    rest: list[T] = list(items)
    needed: list[T] = []
    in_a_row = 0
    while rest and not fails(needed):
        if len(rest) > 1 and fails(rest[:-1] + needed):
            size, _ = find_boundary(lambda n: fails(rest[:n] + needed), len(rest) - 1, 0)  # noqa: B023
            rest, in_a_row = rest[:size], 0
        needed, in_a_row = [rest.pop(), *needed], in_a_row + 1
        if in_a_row == _IN_A_ROW and len(rest) > 2 * _IN_A_ROW:
            return rest + needed
    return needed
