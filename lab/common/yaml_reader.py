"""This module reads YAML files, and keeps the line number of every value for error messages.

A scalar stays text until the caller asks for a number or a boolean. So a node that is called `no`,
and a MAC address that has only digits, are read exactly as they were typed.
"""

import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import yaml

from lab.common.errors import LabError, suggest
from lab.common.user_files import MAX_BYTES, Location, read_text
from router.textfile import NOT_UTF8, UNDECODABLE

MAX_DEPTH = 16
MAX_VALUES = 500_000
"""A file may have at most this many values. An alias (`*name`) counts as all that it repeats."""
FORMAT_VERSION = "1"

T = TypeVar("T")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
"""The loader that is written in C is faster, but not every installation of PyYAML has it."""
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class YamlValue:
    """A YamlValue is a scalar, a list or a mapping, together with its location in the file.

    Each method returns the value in one form. If the value does not have that form, the method
    raises a LabError that names the file and the line.
    """

    data: "str | list[YamlValue] | list[tuple[YamlValue, YamlValue]]"
    is_mapping: bool
    location: Location = field(compare=False)
    size: int = 1
    """This is the number of values in this value, including itself."""

    @property
    def is_text(self) -> bool:
        return isinstance(self.data, str)

    @property
    def is_empty(self) -> bool:
        return self.data in ("", "~", "null")

    def text(self) -> str:
        if not isinstance(self.data, str):
            raise self.location.error("expected a single value here, not a list or a mapping")
        if UNDECODABLE in self.data:
            raise self.location.error(NOT_UTF8)
        return self.data.strip()

    def parse_with(self, parse: Callable[[str], T]) -> T:
        """Convert the text with `parse`, which raises ValueError if the text is invalid."""
        try:
            return parse(self.text())
        except ValueError as error:
            raise self.location.error(str(error)) from None

    def parse_mapping_with(self, parse: Callable[[dict[str, str]], T]) -> T:
        """Convert a mapping of texts with `parse`, which raises ValueError if it is invalid."""
        try:
            return parse({key.text().lower(): value.text() for key, value in self.pairs()})
        except ValueError as error:
            raise self.location.error(str(error)) from None

    def boolean(self) -> bool:
        if self.text().lower() not in _BOOLEANS:
            raise self.location.error(f"expected true or false, not {self.text()!r}")
        return _BOOLEANS[self.text().lower()]

    def number(self, lowest: float, highest: float) -> float:
        try:
            number = float(self.text())
        except ValueError:
            number = math.nan  # NaN is in no range, so it gets the error below.
        if not lowest <= number <= highest:
            raise self.location.error(
                f"expected a number from {lowest:g} to {highest:g}, not {self.text()!r}"
            )
        return number

    def elements(self) -> "list[YamlValue]":
        """Return the elements of a list. An empty value counts as an empty list."""
        if self.is_mapping or (self.is_text and not self.is_empty):
            raise self.location.error("expected a list here, such as [a, b]")
        return [item for item in self.data if isinstance(item, YamlValue)]

    def pairs(self) -> "list[tuple[YamlValue, YamlValue]]":
        """Return the keys and values of a mapping. An empty value counts as an empty mapping."""
        if not self.is_mapping and not self.is_empty:
            raise self.location.error("expected 'key: value' pairs here")
        return [pair for pair in self.data if isinstance(pair, tuple)]

    def mapping(self, allowed: Collection[str]) -> "dict[str, YamlValue]":
        """Return a mapping as a dict, and check that each key is in `allowed`.

        A key may be in any letter case, and may have `-` in place of `_`.
        """
        found: dict[str, YamlValue] = {}
        merged: dict[str, YamlValue] = {}
        for key, value in self.pairs():
            name = key.text().lower().replace("-", "_")
            if name == "<<":  # YAML's merge key takes one mapping, or a list of mappings.
                others = [value] if value.is_mapping else value.elements()
                for other in others:
                    merged = other.mapping(allowed) | merged
            elif name not in allowed:
                raise key.location.error(f"unknown key {key.text()!r}; {suggest(name, allowed)}")
            elif name not in found:
                found[name] = value
            elif found[name] is not value:
                raise key.location.error(f"the key {name!r} is given twice")
        # The mapping's own keys override the merged ones.
        return merged | found


def read(path: Path, allowed: Collection[str], may_be_empty: bool = False) -> dict[str, YamlValue]:
    """Return the top-level mapping of a file. Its keys must be in `allowed`, or be `version`."""
    top = _read_top(path)
    if top.is_empty and not may_be_empty:
        raise Location(path).error("is empty")
    for key, value in top.pairs():
        if key.text().lower() == "version" and value.text() != FORMAT_VERSION:
            raise value.location.error(
                f"format version {value.text()!r} is unknown; "
                f"this release reads version {FORMAT_VERSION}"
            )
    return top.mapping([*allowed, "version"])


def top_keys(path: Path) -> set[str]:
    """Return the keys at the top level of a file, which show what kind of file it is."""
    return {key.text().lower().replace("-", "_") for key, _ in _read_top(path).pairs()}


def _read_top(path: Path) -> YamlValue:
    # Text from a web page may have no-break spaces, and a file from DOS may end with Ctrl-Z.
    text = read_text(path, MAX_BYTES).replace("\xa0", " ").rstrip("\x1a")
    return _parse_with_tabs(text, path)


def _parse_with_tabs(text: str, path: Path) -> YamlValue:
    """Parse YAML that may be indented with tabs.

    YAML forbids that. The file is accepted here if it means the same with every usual tab width
    that makes it valid.
    """
    first_tab = re.search(r"^ *\t", text, re.MULTILINE)
    if not first_tab:
        return _parse(text.replace("\t", " "), path)
    readings = []
    errors = []
    for width in (2, 4, 8):
        try:
            readings.append(_parse(text.expandtabs(width), path))
        except LabError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(reading != readings[0] for reading in readings):
        location = Location(path, text.count("\n", 0, first_tab.start()) + 1)
        raise location.error(
            "the meaning of this file depends on how wide a tab is; indent with spaces"
        )
    return readings[0]


def _parse(text: str, path: Path) -> YamlValue:
    try:
        events = yaml.parse(text, _LOADER)
        documents = []
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                # The builder takes the events of this document from the same iterator.
                documents.append(_YamlBuilder(events, path).build(next(events), depth=0))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        start = error.context_mark
        context = f" ({error.context} from line {start.line + 1})" if start else ""
        raise Location(path, line).error(f"not valid YAML: {error.problem}{context}") from None
    except yaml.YAMLError:
        raise Location(path).error("has control characters; is it a text file?") from None
    documents = [document for document in documents if not document.is_empty]
    if len(documents) > 1:
        raise documents[1].location.error(
            "a second YAML document starts here; a file may have only one"
        )
    return documents[0] if documents else YamlValue("", is_mapping=False, location=Location(path))


class _YamlBuilder:
    """A _YamlBuilder builds the values of one document from the parser's events.

    An event is one piece of the document, such as a scalar, or the start or the end of a list. The
    builder refuses a document that exceeds MAX_DEPTH or MAX_VALUES.
    """

    def __init__(self, events: Iterator[yaml.Event], path: Path) -> None:
        self._events = events
        self._path = path
        self._anchors: dict[str | None, YamlValue] = {}
        self._value_count = 0

    def build(self, event: yaml.Event, depth: int) -> YamlValue:
        """Build the value that starts with `event`, and read all the events that belong to it."""
        assert isinstance(event, yaml.NodeEvent)
        assert event.start_mark
        location = Location(self._path, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise location.error(f"the alias *{event.anchor} has no anchor before it")
            self._count(self._anchors[event.anchor].size, location)
            return self._anchors[event.anchor]
        self._count(1, location)
        if isinstance(event, yaml.ScalarEvent):
            value = YamlValue(event.value, is_mapping=False, location=location)
        else:
            value = self._build_collection(
                isinstance(event, yaml.MappingStartEvent), location, depth
            )
        self._anchors[event.anchor] = value
        return value

    def _build_collection(self, is_mapping: bool, location: Location, depth: int) -> YamlValue:
        if depth >= MAX_DEPTH:
            raise location.error(f"nested deeper than the limit of {MAX_DEPTH} levels")
        children = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            children.append(self.build(event, depth + 1))
        size = 1 + sum(child.size for child in children)
        if is_mapping:
            keys, values = children[::2], children[1::2]
            pairs = list(zip(keys, values, strict=True))
            return YamlValue(pairs, is_mapping=True, location=location, size=size)
        return YamlValue(children, is_mapping=False, location=location, size=size)

    def _count(self, values: int, location: Location) -> None:
        """Count more values, and refuse a file that has too many."""
        self._value_count += values
        if self._value_count > MAX_VALUES:
            raise location.error(
                f"with its aliases expanded, the file is over the limit of {MAX_VALUES:,} values"
            )
