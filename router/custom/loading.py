"""This module runs a user's file, and finds the protocol in it."""

import os
import sys
from difflib import get_close_matches
from functools import lru_cache
from types import ModuleType

from router.custom.api import Protocol
from router.custom.errors import ProtocolFileError, users_code
from router.textfile import FileError, open_text

_MODULE_NAME = "users_protocol"
_MAX_BYTES = 4 << 20
_OPTIONAL_METHODS = ("start", "link_changed", "prefixes_changed", "stop")


def load(path: str) -> type[Protocol]:
    """Return the subclass of `Protocol` that a file defines.

    The file runs once for each router. So the routers of a simulation share none of its variables,
    just as the routers of a lab do not.
    """
    try:
        source = open_text(path, _MAX_BYTES).read()
    except FileError as error:
        raise ProtocolFileError(path, None, str(error).removeprefix(f"{path}: ")) from None
    _allow_imports(os.path.dirname(path))
    module = sys.modules[_MODULE_NAME] = ModuleType(_MODULE_NAME)
    module.__file__ = path
    with users_code(path):
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    protocol = _the_protocol_in(module, path)
    _check(protocol, path)
    _require_no_misspelt_method(protocol, path, source)
    return protocol


@lru_cache
def _allow_imports(folder: str) -> None:
    """Let the file import the installed packages, and the other files in its folder."""
    if sys.flags.no_site:  # A lab starts its routers without the installed packages, for speed.
        import site

        site.main()
    sys.path.append(folder)


def _the_protocol_in(module: ModuleType, path: str) -> type[Protocol]:
    defined = {
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Protocol)
        if value.__module__ == _MODULE_NAME
    }
    # One class may be the base of another.
    found = [cls for cls in defined if not any(cls in other.__mro__[1:] for other in defined)]
    if len(found) != 1:
        names = " and ".join(sorted(cls.__name__ for cls in found)) or "none"
        raise ProtocolFileError(
            path, None, f"the file must define one subclass of router.Protocol, but has {names}"
        )
    return found[0]


def _check(protocol: type[Protocol], path: str) -> None:
    """Refuse the mistakes in a class that would otherwise show no error at all."""
    settle_time = protocol.settle_time
    if not (isinstance(settle_time, int | float) and 0 < settle_time <= 3600):
        raise ProtocolFileError(path, None, "settle_time must be above 0 and at most 3600 seconds")
    if protocol.receive is Protocol.receive:
        meant = get_close_matches("receive", list(vars(protocol)), n=1)
        line = first_line(getattr(protocol, meant[0])) if meant else None
        raise ProtocolFileError(path, line, "the class needs a method receive(self, peer, message)")
    for name, member in vars(protocol).items():
        if isinstance(vars(Protocol).get(name), property):
            cause = f"`{name}` belongs to the router; choose another name"
            raise ProtocolFileError(path, first_line(member), cause)


def _require_no_misspelt_method(protocol: type[Protocol], path: str, source: str) -> None:
    """Refuse a method that nobody calls, if its name is like one that the router would call."""
    missing = [n for n in _OPTIONAL_METHODS if getattr(protocol, n) is getattr(Protocol, n)]
    for name, member in vars(protocol).items():
        is_unused = callable(member) and source.count(name) == 1
        if is_unused and (meant := get_close_matches(name, missing, n=1, cutoff=0.75)):
            cause = f"nothing calls `{name}`; did you mean `{meant[0]}`?"
            raise ProtocolFileError(path, first_line(member), cause)


def first_line(function: object) -> int | None:
    """Return the line at which a function is defined, if it is a function."""
    code = getattr(function, "__code__", None)
    return code.co_firstlineno if code else None
