"""This program grades one submission in Gradescope's container, as root and with no namespaces.

`lab autograder` writes the scripts that run it. Its arguments are the settings file, the
submission's folder and the file for the results.
"""

import json
import sys
from pathlib import Path

from lab.check import assignment as assignments
from lab.check.harness import sandbox
from lab.check.harness.failure import BrokenCheck
from lab.check.reports import files, gradescope
from lab.check.results import Result
from lab.common.errors import LabError
from lab.grade.grader import Grader
from lab.grade.submission_files import SubmissionFiles, SubmissionRejected
from lab.topology.programs import parse_router_option


def _grade(settings_file: Path, submission: Path) -> Result:
    if sandbox.submission_uid() is None:
        raise LabError("the submission must run as another user, so this must run as root")
    settings = json.loads(settings_file.read_bytes())
    assignment = assignments.load(str(settings_file.parent / settings["assignment"]))
    router = parse_router_option(settings["router"]) if settings["router"] else None
    grader = Grader(
        assignment,
        sandbox.Sandbox(),
        settings["build"],
        router,
        settings["seed"],
        unprivileged=True,
    )
    try:
        verdict = grader.grade(SubmissionFiles(submission))
    except SubmissionRejected as error:
        return grader.rejected_result(error)
    if isinstance(verdict, BrokenCheck):
        raise verdict
    return verdict if isinstance(verdict, Result) else grader.ungraded_result(str(verdict))


def _main(settings_file: Path, submission: Path, results: Path) -> None:
    """Grade, and write the results.

    If the machine or a teacher's check fails, no results are written. The student then gets no
    score, which is better than a wrong score.
    """
    results.parent.mkdir(exist_ok=True)
    results.unlink(missing_ok=True)
    try:
        result = _grade(settings_file, submission)
        files.write_atomically(results, gradescope.report(result, reveal=False).encode())
    except LabError as error:
        sys.exit(f"lab: {error}")


if __name__ == "__main__":
    _main(*map(Path, sys.argv[1:]))
