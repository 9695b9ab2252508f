"""This module has the options of `lab-router` that choose and set up its routing protocols.

Each protocol NAME of the registry has the option `--NAME-option`. `--NAME` turns it on, except for
the default protocol: there `--no-NAME` turns it off, and `--NAME` is short for `--NAME-option`.
"""

import argparse
from collections.abc import Sequence

from router import registry
from router.custom.entry import find_protocol, require_compatible
from router.registry import DEFAULT, Configured
from router.settings import non_defaults, parse_pairs, with_overrides


def add_to(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--routing",
        action="append",
        default=[],
        metavar="NAME",
        help=f"run this protocol: {', '.join(registry.PROTOCOLS)}, or your own FILE.py. The "
        f"default is {DEFAULT.name}. Of several, the router prefers the routes of the first",
    )
    add(
        f"--no-{DEFAULT.name}",
        dest="no_default",
        action="store_true",
        help="use connected and static routes only",
    )
    for name, entry in registry.PROTOCOLS.items():
        if entry is not DEFAULT:
            add(f"--{name}", action="store_true", help=f"short for --routing {name}")
        add(
            f"--{name}-option",
            *([f"--{name}"] if entry is DEFAULT else []),
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help=f"a timer or another setting of {entry.title}, such as {entry.example}",
        )


def chosen(options: argparse.Namespace) -> list[Configured]:
    """Return the protocols that the options choose, with their settings."""
    others = [name for name in registry.PROTOCOLS if name != DEFAULT.name]
    flagged = [name for name in others if getattr(options, name)]
    names = list(dict.fromkeys([*options.routing, *flagged]))
    if not names and not options.no_default:
        names = [DEFAULT.name]
    try:
        entries = [find_protocol(name) for name in names]
    except KeyError as error:
        known = ", ".join(registry.PROTOCOLS)
        raise ValueError(f"--routing needs {known} or FILE.py, not {error}") from None
    require_compatible(entries)
    for name, entry in registry.PROTOCOLS.items():
        if getattr(options, f"{name}_option") and name not in names and entry is not DEFAULT:
            raise ValueError(f"--{name}-option needs --{name}")
    protocols = []
    for entry in entries:
        texts = {} if entry.path else parse_pairs(getattr(options, f"{entry.name}_option"))
        protocols.append((entry, with_overrides(entry.settings, texts, entry.title)))
    return protocols


def arguments_for(protocols: Sequence[Configured]) -> list[str]:
    """Return the options that make `lab-router` run these protocols. `chosen` reads them back."""
    if not protocols:
        return [f"--no-{DEFAULT.name}"]
    arguments = []
    for entry, settings in protocols:
        arguments.append(f"--routing={entry.path or entry.name}")
        changed = non_defaults(settings, entry.settings).items()
        arguments += [f"--{entry.name}-option={name}={value}" for name, value in changed]
    return arguments
