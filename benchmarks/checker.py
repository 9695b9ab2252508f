"""The commands as a user runs them: the ring of six, and each assignment."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.common import report


def _seconds(*words: str, status: int = 0) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        done = subprocess.run(
            [os.path.join(os.path.dirname(sys.executable), "lab"), *words],
            cwd=folder,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return time.monotonic() - began


def run() -> None:
    name = f"--name=benchmark-{os.getpid()}"
    times = [
        (_seconds("up", "ring6", name, *how), _seconds("down", name))
        for how in ([], ["--router", "kernel"])
    ]
    report("lab up ring6", times[0][0], "s", "kernel routers", times[1][0])
    report("lab down", times[0][1], "s", "kernel routers", times[1][1])
    ours = {assignment: _seconds("check", assignment) for assignment in ("pcom", "ipv4", "nrp")}
    for assignment in ("pcom", "ipv4"):
        report(
            f"lab check {assignment}",
            ours[assignment],
            "s",
            "the kernel",
            _seconds("check", assignment, "--router", "kernel"),
        )
    report("lab check nrp", ours["nrp"], "s", "pcom", ours["pcom"])
    for what, router in (("exits", "true"), ("spins", "sh -c 'while :; do :; done'")):
        report(
            f"lab check pcom, of a router that {what}",
            _seconds("check", "pcom", "--router", router, status=1),
            "s",
            "ours",
            ours["pcom"],
        )
