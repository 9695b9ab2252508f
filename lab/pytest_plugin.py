"""This pytest plugin provides the fixture `start_lab`.

pytest loads the plugin whenever this package is installed, even for tests that use no lab. So the
plugin imports the lab's code only when a test calls the fixture.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

import lab


@pytest.fixture
def start_lab() -> Iterator[Callable[..., "lab.Lab"]]:
    """Provide a function that starts a lab, such as `start_lab("ring6")`.

    The function returns a `lab.Lab` whose routing has converged. The lab stops after the test.
    """
    with ExitStack() as stack:

        def start(topology: str, **options: Any) -> "lab.Lab":
            return stack.enter_context(lab.Lab.start(topology, **options))

        yield start
