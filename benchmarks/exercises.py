"""This benchmark measures how long `lab grade` needs for one submission of an exercise.

The baseline is the time that the same network needs to start and to settle, also after each link
failure that a goal asks for. Each exercise is graded with its solution, and with its untouched
start, where the probes fail.
"""

import tempfile
import time
from pathlib import Path

from benchmarks.common import report
from lab import Lab
from lab.exercise import folder, reader
from lab.exercise.model import Exercise, FolderTexts
from lab.grade.exercise_grader import ExerciseGrader
from lab.grade.submission_files import SubmissionFiles


def _seconds_to_settle(work: Path, failures: set[tuple[tuple[str, str], ...]]) -> float:
    began = time.monotonic()
    with Lab.start(work) as lab:
        for links in failures:
            for a, b in links:
                lab.link(a, b, "down")
            lab.wait()
            for a, b in links:
                lab.link(a, b, "up")
        return time.monotonic() - began


def _measure(exercise: Exercise, label: str, files: FolderTexts) -> None:
    failures = {goal.down for goal in exercise.goals if goal.down and files}
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        texts = {name: data.decode() for name, data in folder.student_files(exercise).items()}
        folder.write_texts(texts | files, work)
        settling = _seconds_to_settle(work, failures)
        began = time.monotonic()
        ExerciseGrader(exercise, ()).grade(SubmissionFiles(work))
        seconds = time.monotonic() - began
    measure = f"{exercise.name}, {label} ({seconds - settling:+.1f} s)"
    report(measure, seconds, "s", "settling", settling)


def run() -> None:
    for path in reader.built_in_paths().values():
        exercise = reader.load(path, "1")
        _measure(exercise, "solved", exercise.solution or {})
        _measure(exercise, "untouched", {})
