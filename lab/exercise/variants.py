"""This module chooses the values that make one student's variant of an exercise.

Each choice comes from a hash of the student's id and of the thing that is chosen. So an id gives
the same variant on every machine, and a new variable does not change the others.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from lab.common.errors import LabError, suggest
from lab.common.yaml_reader import YamlValue

T = TypeVar("T")
_NAME = r"[a-z][a-z0-9_]*"
_PLACEHOLDER = re.compile(rf"(?P<escape>\\)?<(?P<name>{_NAME})>")
_MAX_RANGE = 100_000
_IDS_SEARCHED = 3000


class _ValuePool(NamedTuple):
    names: list[str]
    choices: list[str]
    is_range: bool


def normal_id(text: str) -> str:
    """Return a student's id in the form that is hashed. Letter case and spacing do not matter."""
    variant = " ".join(text.split()).casefold()
    if not variant or not variant.isprintable():
        raise LabError(f"a variant needs a printable id, such as a student number, not {text!r}")
    return variant


def _choose(variant: str, subject: str, choices: Sequence[T]) -> T:
    digest = hashlib.sha256(f"{variant}\n{subject}".encode()).digest()
    return choices[int.from_bytes(digest, "big") % len(choices)]


def choose_fault(variant: str, group_number: int, faults: Sequence[T]) -> T:
    return _choose(variant, f"fault {group_number}", faults)


def choose_values(variables: YamlValue, variant: str) -> dict[str, str]:
    """Return a value for each variable. Variables that share a key get different values."""
    return _choose_from(_read_pools(variables), variant)


def covering_ids(variables: YamlValue | None, group_sizes: Sequence[int]) -> list[str]:
    """Return a few ids whose variants cover all the choices that the first ids can get.

    Together they have each combination of faults, each value of a list, and the lowest and the
    highest value of each range. This is the greedy method for the set cover problem.
    """
    pools = _read_pools(variables) if variables else []
    ids = [str(number) for number in range(1, _IDS_SEARCHED + 1)]
    values = {each: _choose_from(pools, each) for each in ids}
    choices: dict[str, set[object]] = {}
    for each in ids:
        faults = (choose_fault(each, n, range(size)) for n, size in enumerate(group_sizes))
        choices[each] = {tuple(faults), *values[each].items()}
    wanted = set().union(*choices.values())
    for name in (name for pool in pools if pool.is_range for name in pool.names):
        taken = sorted({values[each][name] for each in ids}, key=int)
        wanted -= {(name, value) for value in taken[1:-1]}
    chosen = []
    while wanted:
        chosen.append(max(ids, key=lambda each: len(choices[each] & wanted)))
        wanted -= choices[chosen[-1]]
    return chosen


def _read_pools(variables: YamlValue) -> list[_ValuePool]:
    pools, seen = [], set()
    for key, value in variables.pairs():
        pool = _ValuePool(key.text().split(), _choices(value), value.is_text)
        if len(pool.choices) < len(pool.names):
            raise value.location.error(f"{len(pool.names)} variables need as many different values")
        for name in pool.names:
            if name in seen or not re.fullmatch(_NAME, name):
                raise key.location.error(
                    f"a variable needs a new name of small letters and digits, not {name!r}"
                )
            seen.add(name)
        pools.append(pool)
    return pools


def _choose_from(pools: list[_ValuePool], variant: str) -> dict[str, str]:
    values = {}
    for pool in pools:
        choices = list(pool.choices)
        for name in pool.names:
            values[name] = choices.pop(_choose(variant, name, range(len(choices))))
    return values


def _choices(pool: YamlValue) -> list[str]:
    if not pool.is_text:
        return list(dict.fromkeys(element.text() for element in pool.elements()))
    bounds = re.fullmatch(r"([0-9]{1,9}) *\.\. *([0-9]{1,9})", pool.text())
    if not bounds or int(bounds[2]) - int(bounds[1]) >= _MAX_RANGE:
        raise pool.location.error(
            f"expected a list, or a range such as 1..200 with at most {_MAX_RANGE:,} numbers"
        )
    return [str(number) for number in range(int(bounds[1]), int(bounds[2]) + 1)]


def has_variable(text: str) -> bool:
    return bool(_PLACEHOLDER.search(text))


def substitute(value: YamlValue, values: Mapping[str, str]) -> YamlValue:
    """Return a copy of a part of the file, with each <name> replaced by that variable's value."""

    def value_of(match: re.Match[str]) -> str:
        name = match["name"]
        if match["escape"]:
            return f"<{name}>"
        if name not in values:
            raise value.location.error(
                f"there is no variable {name!r}; {suggest(name, values)}. For that text itself, "
                f"write \\<{name}>"
            )
        return values[name]

    if isinstance(value.data, str):
        return replace(value, data=_PLACEHOLDER.sub(value_of, value.data))
    if value.is_mapping:
        pairs = [(substitute(key, values), substitute(item, values)) for key, item in value.pairs()]
        return replace(value, data=pairs)
    return replace(value, data=[substitute(element, values) for element in value.elements()])


def as_plain(value: YamlValue) -> Any:
    """Return a part of the file as dicts, lists and texts."""
    if not value.is_mapping:
        return value.data if value.is_text else [as_plain(each) for each in value.elements()]
    plain = {}
    for key, item in value.pairs():
        if key.text() in plain:
            raise key.location.error(f"the key {key.text()!r} is given twice")
        plain[key.text()] = as_plain(item)
    return plain
