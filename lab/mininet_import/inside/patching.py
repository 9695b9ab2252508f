"""This module has two ways to change a function of Mininet or Python: wrap it, or replace it."""

import inspect
from collections.abc import Callable
from typing import Any

from lab.common import user_script

Function = Callable[..., Any]


class StubError(Exception):
    """A StubError means that a stub has failed. That is a bug in the lab, never in the script."""


def intercept(owner: Any, name: str) -> Callable[[Function], None]:
    """Return a decorator that installs its function as a wrapper around `owner.name`.

    The wrapper receives the original function as its first argument.
    """

    def decorate(wrapper: Function) -> None:
        original = getattr(owner, name)
        setattr(owner, name, lambda *arguments, **options: wrapper(original, *arguments, **options))

    return decorate


def install_stub(owner: Any, name: str, stub: Function) -> None:
    """Replace the function `owner.name` by a stub that accepts exactly the same calls.

    Each call is matched against the real function's signature. The stub receives the arguments by
    position, with the real defaults. So it does not matter whether the caller passed them by name.
    """
    signature = inspect.signature(getattr(owner, name))

    def call(*arguments: Any, **options: Any) -> Any:
        bound = signature.bind(*arguments, **options)
        bound.apply_defaults()
        try:
            return stub(*bound.args, **bound.kwargs)
        except Exception as error:
            raise StubError(
                f"the lab's stub for {owner.__name__}.{name} failed "
                f"({user_script.describe_error(error)}); this is a bug in the lab, not the script"
            ) from error

    has_no_self = isinstance(inspect.getattr_static(owner, name), classmethod | staticmethod)
    setattr(owner, name, staticmethod(call) if has_no_self else call)


def stub_returning(result: object) -> Function:
    """Make a stub that only returns this result."""
    return lambda *_arguments, **_options: result
