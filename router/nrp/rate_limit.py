"""This module computes how fast NRP may send on a port.

On a slow link, NRP uses half of the rate that is left after the keep-alives. The other half is for
IP packets. On a shared link, all neighbours may send to the slowest router at the same time, so
they divide the rate equally.

A router sends its records in batches, which are called rounds, and pauses between them. A round is
small, so that a keep-alive never waits long behind other frames.
"""

import math
from typing import NamedTuple

from router.nrp.settings import SCHEDULING_DELAY, NrpSettings
from router.wire import ethernet, nrp

# Sizes are in bytes.
FRAME_OVERHEAD = ethernet.HEADER_SIZE + 8  # the Ethernet header and the NRP header
RECORD_SIZE = 8
KEEPALIVE_SIZE = ethernet.HEADER_SIZE + nrp.MIN_PAYLOAD

RECORDS_PER_ROUND = 8 * nrp.MAX_RECORDS
"""One round has at most this many records, even on a fast link."""
_MIN_RECORDS_PER_ROUND = 16
_ROUND_SECONDS = 0.1
"""On a slow link, one round has as many records as the rate limit allows in this time."""


class RateLimit(NamedTuple):
    """A RateLimit says how much NRP may send on one port."""

    bytes_per_second: float
    records_per_round: int

    @classmethod
    def for_link(cls, rate: float, neighbours: int, settings: NrpSettings) -> "RateLimit":
        """Return the limit for a link. `rate` is in bits a second, and is 0 for a fast link."""
        if not rate:
            return cls(math.inf, RECORDS_PER_ROUND)
        share = rate / 8 / max(neighbours, 1)  # this is one router's share, in bytes a second
        after_keep_alives = share - KEEPALIVE_SIZE / settings.keepalive
        # The keep-alives alone may fill a very slow link, but the limit must stay above zero.
        bytes_per_second = max(after_keep_alives, share / 20) / 2
        records = int(bytes_per_second * _ROUND_SECONDS / RECORD_SIZE)
        return cls(bytes_per_second, min(max(records, _MIN_RECORDS_PER_ROUND), RECORDS_PER_ROUND))

    def seconds_for(self, records: int, settings: NrpSettings) -> float:
        """Return how long it takes to send this many records, with one frame in each round."""
        records_per_frame = min(self.records_per_round, nrp.MAX_RECORDS)
        frames = math.ceil(records / records_per_frame)
        frame_size = FRAME_OVERHEAD + RECORD_SIZE * records_per_frame
        return frames * max(settings.gather, frame_size / self.bytes_per_second)


def refresh_period(
    table_seconds: float, neighbours: int, delay: float, settings: NrpSettings
) -> float:
    """Return the time between two broadcasts of the whole table.

    This is the setting `refresh`, or a longer time if the link is too slow for that.

    Sending one table takes `table_seconds`. A period must have time for several tables, because
    each neighbour may also ask for one.
    """
    return max(settings.refresh, (3 + neighbours) * table_seconds + 4 * delay + SCHEDULING_DELAY)
