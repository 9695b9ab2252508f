"""The two ways in which a function of Mininet or of Python is changed for a script."""

import inspect
from collections.abc import Callable
from typing import Any

from lab.common import user_script

Function = Callable[..., Any]


class StubError(Exception):
    """A stand-in has failed. That is the lab's fault, and never the script's."""


def intercept(owner: Any, name: str) -> Callable[[Function], None]:
    """The decorated function is called in place of a function, and gets that as first argument."""

    def decorate(new: Function) -> None:
        usual = getattr(owner, name)
        setattr(owner, name, lambda *arguments, **options: new(usual, *arguments, **options))

    return decorate


def install_stub(owner: Any, name: str, stand_in: Function) -> None:
    """Put a stand-in in the place of a function, so that it accepts exactly the same calls.

    The real function's signature sorts out each call. The stand-in gets the arguments by position,
    with the real defaults, so it does not matter whether the caller has used their names.
    """
    signature = inspect.signature(getattr(owner, name))

    def call(*arguments: Any, **options: Any) -> Any:
        given = signature.bind(*arguments, **options)
        given.apply_defaults()
        try:
            return stand_in(*given.args, **given.kwargs)
        except Exception as error:
            raise StubError(
                f"the lab's stand-in for {owner.__name__}.{name} failed "
                f"({user_script.describe_error(error)}), which is no fault of the script"
            ) from error

    has_no_self = isinstance(inspect.getattr_static(owner, name), classmethod | staticmethod)
    setattr(owner, name, staticmethod(call) if has_no_self else call)


def stub_returning(result: object) -> Function:
    """Make a stand-in that does nothing but return this."""
    return lambda *_arguments, **_options: result
