"""Gradescope's autograder. tests/machines runs its two scripts in a container."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.check.faulty import write_c
from tests.check.switches.programs import rl_source
from tests.grade.helpers import NO_ARP_REPLY, put

COURSE = {
    "week3.yaml": """
topology: pcom
table: pcom
scripts: [own.py]
checks: {arp-reply: 4, forward: 5, secret: {points: 1, hidden: true}}
""",
    "own.py": """
import answers
from lab.check import check

@check()
def secret(bench):
    assert answers.RIGHT
""",
    "answers.py": "RIGHT = True",
}


def test_the_zip_grades_with_nothing_but_its_own_files(cli, tmp_path_factory):
    put(cli.folder, COURSE)
    assert "10 points" in cli("autograder", "week3.yaml", "-o", "a.zip", "--seed", 7).stdout
    home = tmp_path_factory.mktemp("autograder")
    with zipfile.ZipFile(cli.folder / "a.zip") as archive:
        archive.extractall(home / "source")
        assert archive.getinfo("run_autograder").external_attr >> 16 & 0o100
    assert "scapy" in (home / "source/requirements.txt").read_text()
    assert "mypy" not in (home / "source/requirements.txt").read_text()
    for name in COURSE:
        (cli.folder / name).unlink()

    def grade():
        words = ["settings.json", "../submission", "../results/results.json"]
        command = [sys.executable, "-m", "lab.grade.gradescope_main", *words]
        return subprocess.run(command, cwd=home / "source", capture_output=True, text=True).stderr

    write_c(home / "submission", NO_ARP_REPLY)
    if os.getuid():
        assert "must run as root" in grade()
        return
    assert grade() == ""
    results = json.loads((home / "results/results.json").read_text())
    assert results["score"] == 6
    assert "--seed 7" in results["output"]
    assert [test["visibility"] for test in results["tests"]][1:] == ["visible", "after_published"]

    (home / "submission/router.c").write_text("not C")
    grade()
    assert "not graded" in json.loads((home / "results/results.json").read_text())["output"]
    (home / "source/assignment/answers.py").write_text("1 / 0")
    assert "division by zero" in grade()
    assert not (home / "results/results.json").exists()


@pytest.mark.slow
def test_the_zip_grades_a_switch_of_rl(cli):
    cli("autograder", "rl", "-o", "a.zip")
    with zipfile.ZipFile(cli.folder / "a.zip") as archive:
        archive.extractall(cli.folder / "source")
    cli.write("submission/switch.py", rl_source())
    words = ["settings.json", "../submission", "../results/results.json"]
    command = [sys.executable, "-m", "lab.grade.gradescope_main", *words]
    done = subprocess.run(command, cwd=cli.folder / "source", capture_output=True, text=True)
    if os.getuid():
        assert "must run as root" in done.stderr
    else:
        assert json.loads((cli.folder / "results/results.json").read_text())["score"] == 100


def test_what_cannot_work_there_is_refused(in_process):
    words = ("autograder", "rip", "-o")
    assert "needs namespaces" in in_process(*words, "a.zip", "--via", "linux", status=2).stderr
    assert "--router" in in_process(*words, "a.zip", "--router", "'", status=2).stderr
    assert "cannot write" in in_process(*words, "missing/a.zip", status=2).stderr
    assert not list(in_process.folder.iterdir())
