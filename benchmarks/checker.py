"""This benchmark times `lab up`, `lab down`, `lab check` and `lab grade` as a user runs them.

The baseline of `lab check` and `lab grade` is an earlier release, the commit `RELEASE`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import report

RELEASE = "635ee4c"
_ROOT = Path(__file__).parent.parent
_CLASS_SIZE, _RUNS = 40, 3
_LAB = os.path.join(os.path.dirname(sys.executable), "lab")


def _seconds(*words: str, status: int = 0, code: Path | None = None) -> float:
    """Return how long a `lab` command takes. `code` is a folder with another version of the lab."""
    environment = {**os.environ, **({"PYTHONPATH": str(code)} if code else {})}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed lab has its bytecode cached.
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        done = subprocess.run(
            [_LAB, *words],
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return time.monotonic() - began


def _least_seconds(*words: str, code: Path | None) -> float:
    return min(_seconds(*words, code=code) for _ in range(_RUNS))


def _build_solution(folder: Path) -> Path:
    shutil.copytree(_ROOT / "lab/check/starters/c", folder)
    shutil.copy(_ROOT / "tests/check/solution.c", folder / "router.c")
    subprocess.run(["make", "-s"], cwd=folder, check=True)
    return folder / "router"


def _first_result_of_watch(folder: Path) -> float:
    """Return the time from the end of a build to the first verdict, after a file is saved."""
    words = [_LAB, "check", "pcom", "--router=./router", "--watch", "--build=make -s; echo built"]
    with subprocess.Popen(
        words, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as watch:

        def time_of(start: str) -> float:
            next(line for line in watch.stdout or () if line.startswith(start))
            return time.monotonic()

        try:
            time_of("Waiting")
            (folder / "router.c").touch()
            built = time_of("built")
            return time_of("pass") - built
        finally:
            watch.terminate()


def _unpack_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for code in (folder, None):  # Run each version once, so that compiling it is not timed.
        _seconds("check", "pcom", "-k", "arp-reply", code=code)
    return folder


def run() -> None:
    name = f"--name=benchmark-{os.getpid()}"
    times = [
        (_seconds("up", "ring6", name, *how), _seconds("down", name))
        for how in ([], ["--router", "kernel"])
    ]
    report("lab up ring6", times[0][0], "s", "kernel routers", times[1][0])
    report("lab down", times[0][1], "s", "kernel routers", times[1][1])
    with tempfile.TemporaryDirectory() as folder:
        release = _unpack_release(Path(folder))
        for assignment in ("pcom", "ipv4", "nrp"):
            now, then = (_least_seconds("check", assignment, code=code) for code in (None, release))
            report(f"lab check {assignment}", now, "s", RELEASE, then)
        command = ("check", "pcom", "--router", str(_build_solution(Path(folder, "solution"))))
        now, then = (_least_seconds(*command, code=code) for code in (None, release))
        report("lab check pcom, with a router in C", now, "s", RELEASE, then)
        shutil.copy(_ROOT / "tests/check/switches/rl_switch.py", Path(folder, "solution/switch.py"))
        switch = f"--switch=python3 {Path(folder, 'solution/switch.py')}"
        report("lab check rl", _least_seconds("check", "rl", switch, code=None), "s", "pcom", now)
        first = _first_result_of_watch(Path(folder, "solution"))
        report("first result of --watch, after the build", first, "s", "a whole run", now)
        for what, router in (("exits", "true"), ("loops", "sh -c 'while :; do :; done'")):
            words = ("check", "pcom", "--router", router)
            now, then = (_seconds(*words, status=1, code=code) for code in (None, release))
            report(f"lab check pcom, with a router that {what}", now, "s", RELEASE, then)


def run_class(solutions: Path) -> None:
    """Time the grading of a class. The folders in `solutions` are repeated to fill the class."""
    folders = sorted(path for path in solutions.iterdir() if path.is_dir())
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as folder:
        release = _unpack_release(Path(folder))
        for number in range(_CLASS_SIZE):
            folder_of_one = folders[number % len(folders)]
            shutil.copytree(folder_of_one, Path(scratch, str(number)), symlinks=True)
        words = ("grade", "pcom", scratch, "-o", "results")
        now, then = (_seconds(*words, code=code) for code in (None, release))
        report(f"lab grade pcom, a class of {_CLASS_SIZE}", now, "s", RELEASE, then)
