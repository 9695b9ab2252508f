"""This module does longest prefix match, with a trie that reads an address one byte at a time.

Each step from a node to a child uses one byte of the address, so a path has at most four nodes. A
prefix is stored in the node that is reached by all its bytes except the last, which may be
incomplete. The remaining bits select a slot in the node's `values`.

The number of a slot is a 1 bit, followed by those remaining bits. This is how a binary heap
numbers its nodes, so `values` is itself a binary trie: `slot >> 1` is the slot of the prefix that
is one bit shorter.

For example, 10.64.0.0/10 is in the root's child for the byte 10. Its remaining bits are 01, so
its slot is 0b1_01. The default route has no bits, so it is in the root's slot 0b1.
"""

from collections.abc import Iterator
from typing import Generic, TypeVar

from router.wire.address import Prefix

V = TypeVar("V")

_LEADING_ONE = 0b1_0000_0000
"""This is the 1 bit that begins a slot number, in front of a whole byte."""


class _TrieNode(Generic[V]):
    __slots__ = ("children", "values")

    def __init__(self) -> None:
        self.children: dict[int, _TrieNode[V]] = {}
        self.values: dict[int, V] = {}


def _locate(prefix: Prefix) -> tuple[bytes, int]:
    """Return the bytes that lead to a prefix's node, and the prefix's slot in that node."""
    network, length = prefix
    octets = network.to_bytes(4, "big")
    depth = (length - 1) // 8 if length else 0  # this many bytes come before the prefix's last byte
    bits = length - 8 * depth  # the prefix has this many bits of its last byte
    return octets[:depth], (_LEADING_ONE | octets[depth]) >> (8 - bits)


class Trie(Generic[V]):
    """A Trie maps prefixes to values."""

    def __init__(self) -> None:
        self._root: _TrieNode[V] = _TrieNode()

    def insert(self, prefix: Prefix, value: V) -> V | None:
        """Store a value for a prefix, and return the value that it replaces, if any."""
        path, slot = _locate(prefix)
        node = self._root
        for byte in path:
            child = node.children.get(byte)
            if child is None:
                child = node.children[byte] = _TrieNode()
            node = child
        old = node.values.get(slot)
        node.values[slot] = value
        return old

    def get(self, prefix: Prefix) -> V | None:
        """Return the value of exactly this prefix."""
        path, slot = _locate(prefix)
        node = self._root
        for byte in path:
            child = node.children.get(byte)
            if child is None:
                return None
            node = child
        return node.values.get(slot)

    def delete(self, prefix: Prefix) -> None:
        """Remove a prefix if it is in the trie, and remove the nodes that become empty."""
        path, slot = _locate(prefix)
        nodes = self._nodes_along(path)
        if len(nodes) <= len(path):  # the prefix's node does not exist
            return
        nodes[-1].values.pop(slot, None)
        for byte in reversed(path):
            node = nodes.pop()
            if node.values or node.children:
                break
            del nodes[-1].children[byte]

    def lookup(self, address: int) -> V | None:
        """Return the value of the longest prefix that matches the address.

        The search starts in the deepest node on the address's path, with the longest possible
        prefix. It then tries shorter prefixes, so the first match is the longest.
        """
        octets = address.to_bytes(4, "big")
        nodes = self._nodes_along(octets)
        while nodes:
            values = nodes.pop().values
            depth = len(nodes)
            slot = _LEADING_ONE | octets[depth]
            while slot and values:
                if slot in values:
                    return values[slot]
                slot >>= 1
        return None

    def __iter__(self) -> Iterator[V]:
        """Yield every value. The trie may change between two values, so the caller can pause."""
        stack = [self._root]
        while stack:
            node = stack.pop()
            for slot in list(node.values):
                if slot in node.values:
                    yield node.values[slot]
            stack.extend(node.children.values())

    def _nodes_along(self, path: bytes) -> list[_TrieNode[V]]:
        """Return the root and the nodes that these bytes lead to, as far as they exist."""
        nodes = [self._root]
        for byte in path:
            child = nodes[-1].children.get(byte)
            if child is None:
                break
            nodes.append(child)
        return nodes
