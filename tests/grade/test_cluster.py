"""A Dask cluster whose machines are the hosts of a lab."""

import contextlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

from lab import Lab
from lab.common import processes
from tests.check.faulty import write_c
from tests.grade.helpers import GOOD, NO_ARP_REPLY, put, scores
from tests.grade.test_regrading import ASSIGNMENT, OWN

DASK = str(Path(sys.executable).with_name("dask"))
# A machine without the teacher's files, whose processes all end together.
MACHINE = ["setpriv", "--pdeathsig", "KILL", "unshare", "--mount", "--pid", "--fork"]
MACHINE += ["--mount-proc", "--kill-child", "sh", "-ec"]
MACHINE += ['mount -t tmpfs none "$0"; eval "$1"; shift; "$@"; exit']


def test_workers_give_the_same_grades_and_unfit_or_lost_ones_do_no_harm(cli):
    course = cli.folder / "course"
    put(course, {"a.yaml": ASSIGNMENT, "own.py": OWN, "limits.py": "IS_MET = True"})
    for number in range(5):
        write_c(course / "class" / f"s{number}", NO_ARP_REPLY if number == 1 else GOOD)
    for package in ("lab", "router", "topologies"):
        shutil.copytree(Path(processes.PACKAGE_ROOT, package), cli.folder / "other" / package)
    cli.write("other/lab/newer.py", "")
    words = ["grade", "course/a.yaml", "course/class", "--seed", "1"]
    due = cli.json(*words, "-o", "alone")
    assert set(scores(due).values()) == {60, 100}

    cli("up", "pcom", "--router", "kernel")
    lab = Lab(cli.name)
    address = f"tcp://{lab.address('h0')}:8786"
    with contextlib.ExitStack() as stack:

        def start(host, *command, **options):
            process = stack.enter_context(lab.popen(host, command, text=True, **options))
            stack.callback(process.kill)
            return process

        def worker(host, prepare=":"):
            command = [DASK, "worker", address, "--nthreads=1", "--no-nanny", "--no-dashboard"]
            return start(host, *MACHINE, str(course), prepare, *command, cwd="/")

        def grade():
            command = [cli.program, *words, "-o", "out", "--json", "--cluster", address]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            return start("h0", "timeout", "300", *command, cwd=cli.folder, **pipes)

        start("h0", DASK, "scheduler", "--no-dashboard", f"--host={address}", cwd="/")
        worker("h1", f"export PYTHONPATH={cli.folder / 'other'}")
        assert "no worker can grade: it has another version" in grade().communicate()[1]
        worker("h1", f"mount --bind /bin/false {shutil.which('bwrap')}")
        doomed = worker("h2")
        wait = "import distributed, sys; distributed.Client(sys.argv[1]).wait_for_workers(3, 120)"
        assert start("h0", sys.executable, "-c", wait, address).wait() == 0

        teacher, said = grade(), ""
        while "[1/5]" not in said or said.count("is refused") < 2:
            said += next(teacher.stderr)
        doomed.kill()
        while "waiting up to" not in said:
            said += next(teacher.stderr)
        worker("h3")
        said += teacher.stderr.read()
        assert json.load(teacher.stdout) == due
    assert "refused: the checker's sandbox cannot start" in said
    assert "is lost" in said


def test_tls_with_no_settings_and_a_scheduler_without_the_lab_are_named(cli):
    put(
        cli.folder,
        {"class/ana/a.c": "", "class/bo/a.c": "", "other/lab.py": "raise ImportError('no')"},
    )
    words = ["grade", "pcom", "class", "-o", "out", "--cluster"]
    lab = Lab.start("single", name=cli.name)
    command = [DASK, "scheduler", "--no-dashboard", "--host=tcp://127.0.0.1:8786"]
    elsewhere = ["env", f"PYTHONPATH={cli.folder}/other"]
    with lab, lab.popen("h1", [*elsewhere, *command], cwd="/", stderr=subprocess.PIPE) as scheduler:
        said = lab.run("h1", [cli.program, *words, "tls://127.0.0.1:8786"], cwd=cli.folder).stderr
        assert said.splitlines()[-1].startswith("lab: tls://127.0.0.1:8786 needs Dask's TLS")
        next(line for line in scheduler.stderr if b"Scheduler at" in line)
        said = lab.run("h1", [cli.program, *words, "tcp://127.0.0.1:8786"], cwd=cli.folder).stderr
        scheduler.kill()
    assert "the scheduler at tcp://127.0.0.1:8786 cannot import the lab" in said
