"""How fast NRP may talk on a port.

On a slow link it takes half of what the keep-alives leave, and the rest is for packets.
On a shared link all the neighbours may talk at once into the slowest wire, so each takes
its share. They send little at a time, so that no keep-alive waits long behind the others.
"""

import math
from typing import NamedTuple

from router.nrp.settings import SCHEDULING_DELAY, NrpSettings
from router.wire import ethernet, nrp

FRAME_OVERHEAD = ethernet.HEADER_SIZE + 8
RECORD_SIZE = 8
KEEPALIVE_SIZE = ethernet.HEADER_SIZE + nrp.MIN_PAYLOAD
RECORDS_PER_ROUND = 8 * nrp.MAX_RECORDS
_FEWEST_RECORDS = 16
_SLICE_SECONDS = 0.1


class RateLimit(NamedTuple):
    bytes_per_second: float
    records_per_round: int

    @classmethod
    def for_link(cls, rate: float, neighbours: int, settings: NrpSettings) -> "RateLimit":
        if not rate:
            return cls(math.inf, RECORDS_PER_ROUND)
        share = rate / 8 / max(neighbours, 1)
        budget = max(share - KEEPALIVE_SIZE / settings.keepalive, share / 20) / 2
        records = int(budget * _SLICE_SECONDS / RECORD_SIZE)
        return cls(budget, min(max(records, _FEWEST_RECORDS), RECORDS_PER_ROUND))

    def seconds_for(self, records: int, settings: NrpSettings) -> float:
        """How long it takes to send this many, a frame at a time."""
        per_frame = min(self.records_per_round, nrp.MAX_RECORDS)
        size = FRAME_OVERHEAD + RECORD_SIZE * per_frame
        return math.ceil(records / per_frame) * max(settings.gather, size / self.bytes_per_second)


def refresh_period(
    table_seconds: float, neighbours: int, delay: float, settings: NrpSettings
) -> float:
    """`refresh`, or longer if tables need the time: each neighbour may ask for one as well."""
    return max(settings.refresh, (3 + neighbours) * table_seconds + 4 * delay + SCHEDULING_DELAY)
