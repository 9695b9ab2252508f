"""Longest prefix match with a trie that consumes the address a byte at a time.

A node stands for a whole number of bytes, so no path is longer than four nodes. Prefixes
that end within a node's next byte sit in that node's `values`, which is itself a binary
trie stored as a heap: a slot is a 1 followed by the prefix's bits in that byte, and
`slot >> 1` is the prefix one bit shorter. 10.64.0.0/10 is in the child for byte 10, at
slot 0b1_01. The default route is the root's slot 0b1.
"""

from collections.abc import Iterator
from typing import Generic, TypeVar

from router.wire.address import Prefix

V = TypeVar("V")


class _TrieNode(Generic[V]):
    __slots__ = ("children", "values")

    def __init__(self) -> None:
        self.children: dict[int, _TrieNode[V]] = {}
        self.values: dict[int, V] = {}


def _locate(prefix: Prefix) -> tuple[bytes, int]:
    """The bytes that lead to a prefix's node, and its slot there."""
    network, length = prefix
    octets = network.to_bytes(4, "big")
    depth = (length - 1) // 8 if length else 0
    bits = length - 8 * depth
    return octets[:depth], (0x100 | octets[depth]) >> (8 - bits)


class Trie(Generic[V]):
    def __init__(self) -> None:
        self._root: _TrieNode[V] = _TrieNode()

    def insert(self, prefix: Prefix, value: V) -> V | None:
        """Store a value, and return the one that it replaces."""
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
        """The value of exactly this prefix."""
        path, slot = _locate(prefix)
        node = self._root
        for byte in path:
            child = node.children.get(byte)
            if child is None:
                return None
            node = child
        return node.values.get(slot)

    def delete(self, prefix: Prefix) -> None:
        """Remove a prefix if it is there, and the nodes that this leaves empty."""
        path, slot = _locate(prefix)
        nodes = self._nodes_along(path)
        if len(nodes) <= len(path):
            return
        nodes[-1].values.pop(slot, None)
        for byte in reversed(path):
            node = nodes.pop()
            if node.values or node.children:
                break
            del nodes[-1].children[byte]

    def lookup(self, address: int) -> V | None:
        """The value of the longest prefix that covers the address."""
        octets = address.to_bytes(4, "big")
        nodes = self._nodes_along(octets)
        while nodes:
            values = nodes.pop().values
            slot = 0x100 | octets[len(nodes)]
            while slot and values:
                if slot in values:
                    return values[slot]
                slot >>= 1
        return None

    def __iter__(self) -> Iterator[V]:
        """Every value. The trie may change meanwhile, so a long walk can be spread out."""
        stack = [self._root]
        while stack:
            node = stack.pop()
            for slot in list(node.values):
                if slot in node.values:
                    yield node.values[slot]
            stack.extend(node.children.values())

    def _nodes_along(self, path: bytes) -> list[_TrieNode[V]]:
        nodes = [self._root]
        for byte in path:
            child = nodes[-1].children.get(byte)
            if child is None:
                break
            nodes.append(child)
        return nodes
