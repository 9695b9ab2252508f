"""The autograder's scripts, run in a plain container as Gradescope's specification lays it out.
It needs root."""

import json
import zipfile

import pytest

from tests.check.faulty import write_c
from tests.grade.helpers import GOOD
from tests.machines.checkout import run

DOCKERFILE = """
FROM localhost/base
COPY source /autograder/source
RUN cp /autograder/source/run_autograder /autograder/ && chmod +x /autograder/run_autograder \\
    && mkdir /autograder/results && bash /autograder/source/setup.sh
WORKDIR /autograder
"""
SNOOPER = """#!/bin/sh
echo "user $(id -u)"
for path in /autograder/source/assignment /autograder/results /autograder/submission; do
    ls $path >/dev/null 2>&1 || echo closed
done
(echo '{"score": 100}' >/autograder/results/results.json) 2>/dev/null || echo closed
python3 -c 'import router.core' 2>/dev/null || echo closed
"""


@pytest.mark.slow
def test_a_right_router_gets_full_marks_and_a_snooper_sees_nothing(cli, podman, tmp_path):
    cli("autograder", "pcom", "-o", "autograder.zip")
    with zipfile.ZipFile(tmp_path / "autograder.zip") as archive:
        archive.extractall(tmp_path / "image/source")
    cli.write("image/Dockerfile", DOCKERFILE)
    run(*podman, "build", "--network=host", "--layers=false", "--tag=grader", tmp_path / "image")

    def grade(folder):
        start = [*podman, "run", "--rm", "--network=none", "--ulimit=nofile=4096"]
        start += ["--ulimit=nproc=4096", f"--volume={folder}:/autograder/submission", "grader"]
        return json.loads(run(*start, "sh", "-c", "./run_autograder && cat results/results.json"))

    write_c(tmp_path / "good", GOOD)
    assert grade(tmp_path / "good")["score"] == 100
    results = grade(cli.write("snooper/router", SNOOPER).parent)
    assert (results["score"], results["output"].count("| closed")) == (0, 5)
    assert "| user 2000" in results["output"]
