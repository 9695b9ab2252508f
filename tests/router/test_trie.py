"""These tests compare the trie and the routing table with a simple dict of prefixes."""

from hypothesis import given
from hypothesis import strategies as st

from router.port import Port
from router.table import Route, RouteTable, Source
from router.trie import Trie
from router.wire.address import Prefix

# The addresses use only a few different bytes, so that prefixes are often nested or equal.
addresses = st.lists(st.sampled_from([0, 1, 10, 127, 128, 255]), min_size=4, max_size=4).map(
    lambda octets: int.from_bytes(bytes(octets), "big")
)
prefixes = st.builds(Prefix.around, addresses, st.integers(0, 32))


def longest(reference, address):
    matches = [p for p in reference if address >> (32 - p.length) == p.network >> (32 - p.length)]
    return max(matches, key=lambda prefix: prefix.length, default=None)


@given(
    st.lists(prefixes, min_size=1, max_size=12),
    st.lists(st.tuples(st.booleans(), st.integers(0, 11)), max_size=40),
    st.lists(addresses, max_size=8),
)
def test_the_trie_agrees_with_a_linear_search(pool, steps, probes):
    trie, reference = Trie(), {}
    for number, (insert, index) in enumerate(steps):
        prefix = pool[index % len(pool)]
        if insert:
            assert trie.insert(prefix, number) == reference.get(prefix)
            reference[prefix] = number
        else:
            trie.delete(prefix)
            reference.pop(prefix, None)
        for address in [*probes, *(p.network for p in pool)]:
            assert trie.lookup(address) == reference.get(longest(reference, address))
    assert [trie.get(prefix) for prefix in pool] == [reference.get(prefix) for prefix in pool]
    assert sorted(trie) == sorted(reference.values())


@given(st.lists(prefixes, max_size=20))
def test_deleting_everything_leaves_no_nodes(added):
    trie = Trie()
    for prefix in added:
        trie.insert(prefix, 1)
    for prefix in added:
        trie.delete(prefix)
    assert not trie._root.children


@given(
    st.lists(prefixes, min_size=1, max_size=4),
    st.lists(st.tuples(st.booleans(), st.integers(0, 3), st.sampled_from(Source)), max_size=40),
)
def test_connected_beats_static_beats_nrp_and_the_cache_is_never_stale(pool, steps):
    table, reference, port = RouteTable(), {}, Port("eth0", bytes(6), 1, 24)
    copy = {}

    def listener(prefix, old, new):
        assert old != new
        assert copy.pop(prefix, None) == old
        if new:
            copy[prefix] = new

    table.listeners.append(listener)
    for number, (add, index, source) in enumerate(steps):
        prefix = pool[index % len(pool)]
        if add:
            reference[prefix, source] = Route(prefix, source, number, port)
            table.add(reference[prefix, source])
        else:
            reference.pop((prefix, source), None)
            table.remove(prefix, source)
        assert table.size == len(copy)
        assert copy == {route.prefix: route for route in table}
        for address in (p.network for p in pool):
            best = longest([p for p, _ in reference], address)
            assert table.lookup(address) == next(
                (reference[best, s] for s in Source if (best, s) in reference), None
            )
