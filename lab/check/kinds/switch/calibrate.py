"""This module finds out whether a switch needs a neighbour before it uses its trunks.

In the course RL a switch is never alone, so one that waits for a neighbour passes the course's own
tests. On the bench it would lose every check that uses a trunk. The checker cannot write such a
switch's messages, because their format is free. So it records one from the switch itself.
"""

from collections.abc import Callable
from dataclasses import replace

from lab.check.harness.bench import EXPECT_TIMEOUT
from lab.check.harness.failure import Failure
from lab.check.kinds.switch.bench import SwitchBench
from lab.check.kinds.switch.frames import TREE_MAC


def find_greeting(new_bench: Callable[[], SwitchBench]) -> bytes:
    """Return a frame that makes the switch open its trunks, or b"" if it needs none or has none."""

    def attempt(test: Callable[[SwitchBench], bytes]) -> bytes:
        bench = new_bench()
        try:
            return test(bench)
        except Failure:  # The checks will report this.
            return b""
        finally:
            bench.finish()

    if attempt(_flooded_on_trunk):
        return b""
    greeting = attempt(_message_of_worse_switch)
    helps = greeting and attempt(lambda bench: _flooded_on_trunk(bench, greeting))
    return greeting if helps else b""


def _flooded_on_trunk(bench: SwitchBench, greeting: bytes = b"") -> bytes:
    """Return the copy of a broadcast that leaves by a trunk, or b"" if none does."""
    trunks = bench.ports[2:]
    for trunk in trunks if greeting else []:
        bench.send_frame(trunk, greeting)
    bench.settle()
    probe = bench.announce(bench.station(0))
    copy = bench.poll(lambda frame: frame.interface in trunks and probe.is_in(frame.data))
    return copy.data if copy else b""


def _message_of_worse_switch(bench: SwitchBench) -> bytes:
    bench.config = replace(bench.config, priority=bench.config.priority + 5)
    seconds = bench.dialect.hello + EXPECT_TIMEOUT
    message = bench.poll(lambda frame: frame.data.startswith(TREE_MAC), seconds)
    return message.data if message else b""
