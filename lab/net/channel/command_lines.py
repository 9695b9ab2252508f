"""This module builds the command lines that several parts of the lab need."""

import functools
import glob
import os
import shutil
import sys
from collections.abc import Mapping, Sequence

from lab.common import processes
from lab.common.errors import LabError
from lab.topology.model import KERNEL_PROGRAM, MANUAL_PROGRAM

_STDBUF_LIBRARIES = (
    "/usr/lib*/coreutils/libstdbuf.so",
    "/usr/lib/*/coreutils/libstdbuf.so",
    "/usr/lib*/rust-coreutils/libstdbuf.so",
)
# The script makes a new folder. It fills the folder with links to the files of the working
# directory, and with an auth_key of 64 zeros. The command runs in that folder, so the loop first
# makes each argument that starts with ../ absolute.
_AUTH_KEY_SCRIPT = """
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
    """Return the words to put before a command, so that it runs in `directory`.

    The script is fixed. Everything else reaches the shell as arguments, so nothing needs quoting.
    """
    # "lab" becomes $0, the script's name. `directory` becomes $1.
    return ["sh", "-c", 'cd "$1" 2>/dev/null; shift; exec "$@"', "lab", directory]


def auth_key_prefix(scratch: str) -> list[str]:
    """Return a prefix for Stanford's `sr`, which needs a file `auth_key` in its working directory.

    The program runs in a new folder under `scratch`. That folder has links to everything in the
    present working directory.
    """
    return ["sh", "-c", _AUTH_KEY_SCRIPT, "lab", scratch]


@functools.cache
def _line_buffering_variables() -> Mapping[str, str]:
    """Return the environment variables that make a program print each line at once.

    The program then loses no output if it crashes. These are the variables that `stdbuf -oL` sets.
    We do not run that command, because its uutils version replaces LD_PRELOAD, and hides the
    signal that killed the program.
    """
    libraries = [path for pattern in _STDBUF_LIBRARIES for path in sorted(glob.glob(pattern))]
    variables = {"PYTHONUNBUFFERED": "1"}
    if libraries:
        variables |= {"LD_PRELOAD": libraries[0], "_STDBUF_O": "L"}
        # AddressSanitizer would refuse to start after another library.
        variables["ASAN_OPTIONS"] = "verify_asan_link_order=0"
    return variables


def with_line_buffering(environment: Mapping[str, str]) -> dict[str, str]:
    """Return a copy of `environment` in which a program prints each line at once.

    A preloaded library or an AddressSanitizer option that is already set stays, and comes first.
    """
    added = _line_buffering_variables()
    merged = {**added, **environment}
    for name in ("LD_PRELOAD", "ASAN_OPTIONS"):
        if name in environment and name in added:
            merged[name] = f"{environment[name]}:{added[name]}"
    return merged


def nsenter_prefix(supervisor_pid: int, descriptors: Mapping[str, int]) -> list[str]:
    """Return a prefix that runs a command in the namespaces that a supervisor holds open."""
    options = [f"--{kind}=/proc/{supervisor_pid}/fd/{fd}" for kind, fd in descriptors.items()]
    return ["nsenter", *options, "--"]


def builtin_router() -> list[str]:
    """Return the command line that starts the lab's own router.

    Python runs in isolated mode (-I), so a student's router.py cannot hide the `router` package.
    It skips the `site` module (-S), so it starts sooner.
    """
    start = "import sys; sys.path.append(sys.argv.pop(1)); import router.__main__"
    return [sys.executable, "-I", "-S", "-c", start, processes.PACKAGE_ROOT]


def builtin_switch() -> list[str]:
    """Return the command line that starts the lab's own switch, in the same way."""
    start = (
        "import sys; sys.path.append(sys.argv.pop(1)); "
        "from router.linux.switch_cli import main; sys.exit(main())"
    )
    return [sys.executable, "-I", "-S", "-c", start, processes.PACKAGE_ROOT]


def is_builtin_router(command: Sequence[str]) -> bool:
    return list(command[: len(builtin_router())]) == builtin_router()


def find_program(name: str, directory: str) -> str | None:
    """Return the path of an executable, or None. A name with a slash is relative to `directory`."""
    return shutil.which(
        os.path.join(directory, name) if "/" in name else name, path=processes.search_path()
    )


def require_program(program: tuple[str, ...], directory: str) -> None:
    """Raise `LabError`, with advice, if a router's program cannot be run from `directory`."""
    if program in ((), KERNEL_PROGRAM, MANUAL_PROGRAM) or find_program(program[0], directory):
        return
    name = program[0]
    if not os.path.isfile(os.path.join(directory, name)):
        where = f" in {directory}" if "/" in name and directory != os.getcwd() else ""
        raise LabError(f"there is no program {name!r}{where}; has it been built?")
    if "/" in name:
        advice = f"run `chmod +x {name}`, or put its interpreter first"
    else:
        advice = f"write ./{name}"
    raise LabError(f"cannot run {name!r}; {advice}")


def is_foreground_job() -> bool:
    """Return whether this process is a shell's foreground job, and is not part of a pipeline."""
    try:
        # The output (1) must be a terminal. And this process must lead the foreground process group
        # of the terminal on its input (0).
        return os.isatty(1) and os.tcgetpgrp(0) == os.getpid()
    except OSError:
        return False
