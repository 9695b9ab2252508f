"""This module elects the designated router (DR) of a broadcast link, and its backup (9.4).

If all N routers on a link exchanged their databases, there would be N(N-1)/2 adjacencies. So each
router becomes adjacent only to the DR and to the backup. Every router runs this election for
itself, with what the Hellos say, and all come to the same result.

A router that says that it is the DR stays the DR, even if a better router joins the link. If the DR
fails, the backup takes its place.
"""

from collections.abc import Sequence
from typing import NamedTuple


class ElectionCandidate(NamedTuple):
    """Of two candidates the higher priority wins, and then the higher router ID."""

    priority: int
    router_id: int
    address: int
    designated: int
    """This is the address of the router that this candidate takes for the DR, or 0."""
    backup: int

    @property
    def claims_designated(self) -> bool:
        return self.designated == self.address

    @property
    def claims_backup(self) -> bool:
        return self.backup == self.address


def elect(us: ElectionCandidate, neighbours: Sequence[ElectionCandidate]) -> tuple[int, int]:
    """Return the addresses of the DR and of the backup. 0 means that there is none."""
    designated, backup = _choose([us, *neighbours])
    chosen = us._replace(designated=designated, backup=backup)
    old_roles = (us.claims_designated, us.claims_backup)
    if (chosen.claims_designated, chosen.claims_backup) != old_roles:
        # Choose again with our new role, so that we cannot be both the DR and the backup (step 4).
        designated, backup = _choose([chosen, *neighbours])
    return designated, backup


def _choose(routers: list[ElectionCandidate]) -> tuple[int, int]:
    """Do the steps 2 and 3 of the election."""
    eligible = [router for router in routers if router.priority > 0]
    not_designated = [router for router in eligible if not router.claims_designated]
    backup = _best([r for r in not_designated if r.claims_backup]) or _best(not_designated)
    designated = _best([router for router in eligible if router.claims_designated]) or backup
    return designated, backup


def _best(routers: list[ElectionCandidate]) -> int:
    return max(routers).address if routers else 0
