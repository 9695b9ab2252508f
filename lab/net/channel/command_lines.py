"""Command lines that more than one part of the lab builds."""

import functools
import glob
import os
import shutil
import sys
from collections.abc import Mapping, Sequence

from lab.common import processes
from lab.common.errors import LabError
from lab.topology.model import KERNEL_PROGRAM, MANUAL_PROGRAM
from router.rip.settings import RipSettings as RipSettings
from router.settings import non_defaults

_STDBUF_LIBRARIES = (
    "/usr/lib*/coreutils/libstdbuf.so",
    "/usr/lib/*/coreutils/libstdbuf.so",
    "/usr/lib*/rust-coreutils/libstdbuf.so",
)
_BESIDE_AUTH_KEY = """
own=$(mktemp -d "$1/sr.XXXXXX") || exit; shift
find "$PWD" -mindepth 1 -maxdepth 1 ! -name auth_key -exec ln -s -t "$own" {} +
printf %064d 0 >"$own/auth_key"
for word; do
    shift
    case $word in ../*) word=$PWD/$word ;; esac
    set -- "$@" "$word"
done
cd "$own" && exec "$@"
"""


def chdir_prefix(directory: str) -> list[str]:
    """A prefix for any command. The script is fixed; all else reaches the shell as arguments."""
    return ["sh", "-c", 'cd "$1" 2>/dev/null; shift; exec "$@"', "lab", directory]


def auth_key_prefix(scratch: str) -> list[str]:
    """A prefix for `sr`, which needs that file in its working folder. It gets a folder of its own
    under `scratch`, with links to all that is in the present one."""
    return ["sh", "-c", _BESIDE_AUTH_KEY, "lab", scratch]


@functools.cache
def _line_buffering() -> Mapping[str, str]:
    """Return variables with which a program prints each line at once, and loses none in a crash.

    This is what `stdbuf -oL` sets. That command is not used, because the one of uutils replaces
    LD_PRELOAD, and hides the signal that ended the program.
    """
    libraries = [path for pattern in _STDBUF_LIBRARIES for path in sorted(glob.glob(pattern))]
    variables = {"PYTHONUNBUFFERED": "1"}
    if libraries:
        variables |= {"LD_PRELOAD": libraries[0], "_STDBUF_O": "L"}
        # AddressSanitizer would refuse to start after another library.
        variables["ASAN_OPTIONS"] = "verify_asan_link_order=0"
    return variables


def with_line_buffering(environment: Mapping[str, str]) -> dict[str, str]:
    """Add those variables. A library or an option that is there already stays, and comes first."""
    merged = {**_line_buffering(), **environment}
    for name in {"LD_PRELOAD", "ASAN_OPTIONS"} & environment.keys() & _line_buffering().keys():
        merged[name] = f"{environment[name]}:{_line_buffering()[name]}"
    return merged


def nsenter_prefix(supervisor: int, descriptors: Mapping[str, int]) -> list[str]:
    """A prefix that runs a command in the namespaces that a supervisor holds open."""
    kinds = (f"--{kind}=/proc/{supervisor}/fd/{number}" for kind, number in descriptors.items())
    return ["nsenter", *kinds, "--"]


def builtin_router() -> list[str]:
    """Isolated and without `site`: it starts sooner, and a student's router.py cannot shadow it."""
    start = "import sys; sys.path.append(sys.argv.pop(1)); import router.__main__"
    return [sys.executable, "-I", "-S", "-c", start, processes.PACKAGE_ROOT]


def is_builtin_router(command: Sequence[str]) -> bool:
    return list(command[: len(builtin_router())]) == builtin_router()


def rip_arguments(settings: RipSettings) -> list[str]:
    """For our router."""
    return [
        "--rip",
        *(f"--rip-option={name}={value}" for name, value in non_defaults(settings).items()),
    ]


def find_program(name: str, directory: str) -> str | None:
    return shutil.which(
        os.path.join(directory, name) if "/" in name else name, path=processes.search_path()
    )


def require_program(program: tuple[str, ...], directory: str) -> None:
    if program in ((), KERNEL_PROGRAM, MANUAL_PROGRAM) or find_program(program[0], directory):
        return
    name = program[0]
    if not os.path.isfile(os.path.join(directory, name)):
        raise LabError(f"there is no program {name!r}; has it been built?")
    remedy = (
        f"run `chmod +x {name}`, or put its interpreter first" if "/" in name else f"write ./{name}"
    )
    raise LabError(f"cannot run {name!r}; {remedy}")


def is_foreground_job() -> bool:
    """As a shell's foreground job, and in no pipeline."""
    try:
        return os.isatty(1) and os.tcgetpgrp(0) == os.getpid()
    except OSError:
        return False
