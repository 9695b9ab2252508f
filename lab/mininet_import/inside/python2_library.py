"""This module restores names that Python 3 removed from its library, and that scripts often use."""

import builtins
import functools
import importlib
import itertools
import os
import string
import sys
import time
from typing import Any

_STRING_METHODS = """
    capitalize center count expandtabs find index ljust lower lstrip replace rfind rindex rjust
    rsplit rstrip split strip swapcase upper zfill
"""
_REMOVED_NAMES: dict[Any, dict[str, Any]] = {
    builtins: {
        "cmp": lambda a, b: int(a > b) - int(a < b),
        "file": open,
        "intern": sys.intern,
        "reduce": functools.reduce,
        "reload": importlib.reload,
    },
    itertools: {
        "ifilter": filter,
        "ifilterfalse": itertools.filterfalse,
        "imap": map,
        "izip": zip,
        "izip_longest": itertools.zip_longest,
    },
    os: {"getcwdu": os.getcwd},
    string: {
        **{name: getattr(str, name) for name in _STRING_METHODS.split()},
        "atof": float,
        "atoi": int,
        "atol": int,
        "join": lambda words, sep=" ": sep.join(words),
        "letters": string.ascii_letters,
        "lowercase": string.ascii_lowercase,
        "maketrans": str.maketrans,
        "uppercase": string.ascii_uppercase,
    },
    sys: {"maxint": sys.maxsize, "setdefaultencoding": lambda _name: None},
    time: {"clock": time.process_time},
}


def install() -> None:
    for module, names in _REMOVED_NAMES.items():
        for name, value in names.items():
            setattr(module, name, value)
