"""The `start_lab` fixture. pytest finds it wherever this package is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

import lab


@pytest.fixture
def start_lab() -> Iterator[Callable[..., "lab.Lab"]]:
    """`start_lab("ring6")` gives a settled `lab.Lab`, which is removed after the test."""
    with ExitStack() as stack:

        def start(topology: str, **options: Any) -> "lab.Lab":
            return stack.enter_context(lab.Lab.start(topology, **options))

        yield start
