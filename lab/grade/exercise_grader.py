"""This module grades one student's folder for an exercise, in a lab of its own."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.timeouts import NoVerdict
from lab.check.results import NO_SEED
from lab.common.errors import LabError
from lab.common.source_hash import cached_source_hash
from lab.exercise import checking, reader
from lab.exercise.folder import VARIANT_FILE
from lab.exercise.model import Exercise
from lab.exercise.variants import normal_id
from lab.grade.archives import archive_suffix
from lab.grade.grader import BaseGrader, Verdict
from lab.grade.lms.submission import Submission
from lab.grade.rubric import Rubric
from lab.grade.submission_files import SubmissionFiles, SubmissionRejected
from lab.topology.formats.kathara import CONF_NAME
from lab.topology.machine import to_unix_text

_MAX_ID_LENGTH = 200


def read_lab_folder(submission: Submission) -> SubmissionFiles:
    """Return the files of a submission's lab. That may be in a subfolder, beside a report."""
    contents = SubmissionFiles(submission.entries(), keep_links=True)
    folders = {
        parts[:-1]
        for parts in contents.paths
        if parts[-1] in (VARIANT_FILE, CONF_NAME) or parts[-1].endswith(".startup")
    }
    if not folders:
        raise SubmissionRejected("it has no file NODE.startup; it must be the folder of a lab")
    first, *others = sorted(folders, key=lambda parts: (len(parts), parts))
    if others and len(others[0]) == len(first):
        both = " and ".join("/".join(parts) for parts in (first, others[0]))
        raise SubmissionRejected(f"it has more than one lab, and only one can be graded: {both}")
    is_whole = any((*first, name) in contents.paths for name in (VARIANT_FILE, CONF_NAME))
    if not is_whole and (packed := [p[-1] for p in contents.paths if archive_suffix(p[-1])]):
        raise SubmissionRejected(f"it has start-up files beside {packed[0]}, which may be the lab")
    contents.keep_only(first)
    return contents


def claimed_variant(files: Mapping[str, bytes]) -> str:
    """Return the id in a submission's variant.txt, or "" if it has none."""
    with contextlib.suppress(LabError):
        text = to_unix_text(files.get(VARIANT_FILE, b"")).decode(errors="replace")
        return normal_id(text[:_MAX_ID_LENGTH])
    return ""


class ExerciseGrader(BaseGrader):
    """An ExerciseGrader has a copy of the teacher's files, so it can go to another machine."""

    seed = NO_SEED

    def __init__(self, exercise: Exercise, hidden: Sequence[Path]) -> None:
        """`exercise` may be any variant. No student's node sees the paths in `hidden`."""
        self.variants: dict[str, str] = {}
        """This has the id of each submission's variant, by the submission's name."""
        self._rubric = Rubric(exercise.name, exercise.blank_outcomes())
        paths = [Path(os.path.abspath(path)) for path in (exercise.path, *exercise.other_files)]
        root = os.path.commonpath([path.parent for path in paths])
        self._files = {path.relative_to(root): path.read_bytes() for path in paths}
        self._hidden = [path.resolve() for path in (*hidden, exercise.path)]
        self._definition = reader.definition(exercise)

    @property
    def rubric(self) -> Rubric:
        return self._rubric

    def fingerprint(self, files_hash: str) -> str:
        code = (files_hash, self._definition, cached_source_hash())
        return hashlib.sha256(ascii(code).encode()).hexdigest()

    def require_machine(self) -> None:
        if reason := LabBackend.unavailable_reason():
            raise LabError(f"an exercise needs namespaces, but {reason}; see `lab doctor`")
        with self._exercise("1") as exercise:
            checking.require_sandbox(exercise)

    def read(self, submission: Submission) -> SubmissionFiles:
        """Return a submission's files. They name the variant by which it is graded."""
        contents = read_lab_folder(submission)
        contents.variant = self.variants.get(submission.name, "")
        return contents

    def grade(self, contents: SubmissionFiles) -> Verdict:
        variant = contents.variant or claimed_variant(contents.data) or "1"
        try:
            with self._exercise(variant) as exercise, tempfile.TemporaryDirectory() as name:
                contents.unpack(Path(name), None)
                result = checking.check_files(exercise, Path(name), self._hidden)
        except checking.CannotStart as error:
            result = self.ungraded_result(str(error))
        except SubmissionRejected as error:
            result = self.rejected_result(error)
        except LabError as error:
            return NoVerdict(f"no verdict for the variant {variant!r}: {error}")
        if exercise.has_variants:
            result.program = f"your files, for the variant {exercise.variant!r}"
            if claimed_variant(contents.data) != exercise.variant:
                why = f"{VARIANT_FILE} does not have your id, so your own variant was started"
                result.notes.insert(0, why)
        result.notes = contents.notes + result.notes
        return result

    @contextlib.contextmanager
    def _exercise(self, variant: str) -> Iterator[Exercise]:
        with tempfile.TemporaryDirectory() as folder:
            for path, data in self._files.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / path).write_bytes(data)
            try:
                exercise = reader.load(folder / next(iter(self._files)), variant)
            except LabError as error:
                raise LabError(str(error).replace(f"{folder}/", "")) from None
            yield exercise
