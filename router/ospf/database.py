"""This module is the link-state database, which has the newest instance of each LSA (12.2).

An LSA grows older by one each second. Its origin replaces it long before it reaches MaxAge, so
only the LSAs of a router that is gone ever reach that age. An LSA of MaxAge is *flushed*: it is no
longer used, and it is removed as soon as every neighbour knows that (14).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from router.wire.lsa import MAX_AGE, Lsa, LsaHeader, LsaKey

MAX_AVERAGE_BYTES = 256
"""A database of N LSAs may have at most N times this many bytes."""


@dataclass(slots=True)
class StoredLsa:
    """A StoredLsa is an LSA in the database. `lsa` has the age that it had when it was stored."""

    lsa: Lsa
    stored_at: float
    was_received: bool
    """This is true if it came from a neighbour, and false if this router made or flushed it."""
    sent_back_at: float = -math.inf
    """At this time it was last sent to a neighbour who had an older instance."""

    @property
    def expires_at(self) -> float:
        return self.stored_at + MAX_AGE - self.lsa.header.age

    def at(self, now: float) -> Lsa:
        """Return the LSA with the age that it has now."""
        seconds = int(now - self.stored_at)
        return self.lsa.with_age(self.lsa.header.age + seconds) if seconds else self.lsa


class LinkStateDatabase:
    """A LinkStateDatabase has a limit, so that a faulty neighbour cannot use up the memory."""

    def __init__(self, max_lsas: int) -> None:
        self._lsas: dict[LsaKey, StoredLsa] = {}
        self._max_lsas = max_lsas
        self._bytes = 0
        self.flushed: set[LsaKey] = set()
        self.next_expiry = math.inf
        """No LSA reaches MaxAge before this time."""
        self.has_overflowed = False
        """This is true once an LSA has been left out, because there was no room for it."""

    def __len__(self) -> int:
        return len(self._lsas)

    def __iter__(self) -> Iterator[LsaKey]:
        return iter(self._lsas)

    def get(self, key: LsaKey) -> StoredLsa | None:
        return self._lsas.get(key)

    def current(self, key: LsaKey, now: float) -> Lsa | None:
        """Return an LSA with its present age, or None if it is not in the database."""
        stored = self._lsas.get(key)
        return stored.at(now) if stored else None

    def in_use(self) -> Iterator[Lsa]:
        """Yield every LSA that is not flushed. Their ages are not up to date."""
        return (stored.lsa for stored in self._lsas.values() if stored.lsa.header.age < MAX_AGE)

    def has_room_for(self, header: LsaHeader) -> bool:
        old = self._lsas.get(header.key)
        if not old and len(self._lsas) >= self._max_lsas:
            return False
        growth = header.length - (old.lsa.header.length if old else 0)
        return growth <= 0 or self._bytes + growth <= self._max_lsas * MAX_AVERAGE_BYTES

    def store(self, lsa: Lsa, now: float, was_received: bool) -> bool:
        """Store an LSA in place of any older instance. Return whether routes may change (13.2)."""
        key = lsa.header.key
        old = self.remove(key)
        stored = self._lsas[key] = StoredLsa(lsa, now, was_received)
        self._bytes += lsa.header.length
        if lsa.header.is_max_age:
            self.flushed.add(key)
        else:
            self.next_expiry = min(self.next_expiry, stored.expires_at)
        return _content(old) != _content(lsa)

    def remove(self, key: LsaKey) -> Lsa | None:
        """Remove an LSA if it is in the database, and return it."""
        stored = self._lsas.pop(key, None)
        if stored is None:
            return None
        self._bytes -= stored.lsa.header.length
        self.flushed.discard(key)
        return stored.lsa

    def take_expired(self, now: float) -> list[Lsa]:
        """Return the LSAs that have just reached MaxAge. The caller must flush them."""
        if now < self.next_expiry:
            return []
        in_use = [stored for key, stored in self._lsas.items() if key not in self.flushed]
        later = (stored.expires_at for stored in in_use if stored.expires_at > now)
        # Looking at every LSA takes time, so it happens at most once a second.
        self.next_expiry = max(min(later, default=math.inf), now + 1)
        return [stored.lsa for stored in in_use if stored.expires_at <= now]


def _content(lsa: Lsa | None) -> bytes | None:
    """Return what an LSA says about the network. A flushed LSA says nothing."""
    return lsa.packed_body if lsa and not lsa.header.is_max_age else None
