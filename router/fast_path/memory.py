"""This module tunes memory management for speed. It does not change what the router does."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_LARGE_BLOCK_BYTES = 4 << 20
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def keep_freed_memory() -> None:
    """Make glibc's `malloc` keep freed memory for later use.

    By default, glibc gives the memory back to the kernel after each super-frame. The page faults
    that bring it in again cost two thirds of the router's TCP speed. glibc stops doing this once
    a large block has been freed, so this function allocates such a block and frees it.
    """
    bytes(_LARGE_BLOCK_BYTES)


@contextmanager
def garbage_collector_paused() -> Iterator[None]:
    """Pause the garbage collector while the router is built, and let it run rarely afterwards.

    Otherwise the collector would scan a large routing table again and again as the table grows.
    """
    gc.disable()
    try:
        yield
        gc.freeze()  # later collections skip every object that exists now
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)  # routes are many objects, with few cycles
    finally:
        gc.enable()
