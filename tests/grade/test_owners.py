"""Every file of a download goes to exactly one student, or is named as left out."""

import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from lab.common.errors import LabError
from lab.grade import lms
from lab.grade.submission_files import SubmissionFiles
from tests.grade.helpers import names_in, put, zipped

UUID = "0b6f1c52-7d1e-4c0a-9a55-3e2f8d41b7aa"


def find(files, site=None, users=(), packed=True):
    """Each file holds its own path, so that it can be followed."""
    with tempfile.TemporaryDirectory() as scratch:
        download = files if isinstance(files, dict) else {name: name for name in files}
        folder = put(Path(scratch), {"all.zip": zipped(download)} if packed else download)
        found, notes = lms.find_submissions(
            folder / "all.zip" if packed else folder, folder, site, users
        )
        paths = [{e.read(1000).decode() for e in s.entries()} for s in found]
        return found, paths, notes


def as_canvas_names_it(who, user, number, file):
    who = re.sub(r"\W", "", re.sub(r"_(\d+)_", r"\1", who).lower())
    return f"{who}_{'LATE_' if user % 2 else ''}{user}_{number}_{file}"


NAMERS = {
    "Canvas": as_canvas_names_it,
    "Moodle": lambda who, user, _, file: f"{who}_{user}_assignsubmission_file/{file}",
    "Moodle, flat": lambda who, user, _, file: f"{who}_{user}_assignsubmission_file_{file}",
    "folders": lambda who, user, _, file: f"{who}_{user}_1_x/{file}",
}
WHO = st.sampled_from(["Ana Pop", "ana pop", "team_3", "12", "Zoë", "3_b", "a_4_b", "anon", "late"])
FILES = st.sampled_from(["a.c", "1_a.c", "2026_03_a.c", "Makefile", "x.zip", "text.html", "_5_6_"])
CLASS = st.dictionaries(st.integers(1, 30), st.tuples(WHO, st.sets(FILES, min_size=1)), min_size=2)


@given(CLASS, st.sampled_from(list(NAMERS)), st.booleans())
@example({7: ("team_3", {"a.c"}), 3: ("team", {"1_a.c"})}, "Canvas", True)
def test_each_student_gets_their_own_files_and_nobody_elses(students, site, packed):
    owners = {}
    for user, (who, files) in students.items():
        for file in sorted(files):
            owners[NAMERS[site](who, user, 9000 + len(owners), file)] = str(user)
    found, paths, _ = find(list(owners), users=set(owners.values()), packed=packed)
    assert sorted(path for own in paths for path in own) == sorted(owners)
    assert len({submission.name.casefold() for submission in found}) == len(found)
    for submission, own in zip(found, paths, strict=True):
        (user,) = {owners[path] for path in own}
        if site != "folders":
            # With a name that can be read in two ways, it has no id rather than a wrong one.
            assert submission.ids == [[user]] or (not submission.ids and submission.notes)
    assert len(found) == len(students) or not all(submission.ids for submission in found)


PARTS = ["ana", "bo", "_", "_", "1", "321", "LATE", "-2", ".zip", ".c", ".", "text.html", "anon"]
PARTS += ["_assignsubmission_file", "_assignsubmission_onlinetext", "_7_9_"]
NAME = st.lists(st.sampled_from(PARTS), min_size=1, max_size=7).map("".join)


@given(
    st.dictionaries(NAME.filter(lambda name: name.strip(".") and name[:2] != "._"), st.booleans()),
    st.sampled_from([None, *lms.SITES.values()]),
)
def test_whatever_the_names_no_file_is_lost_or_given_twice(members, site):
    files = ["zoe/a.c", "yan/a.c", *(f"{n}/a.c" if deep else n for n, deep in members.items())]
    try:
        found, paths, notes = find(files, site)
    except LabError:
        assert site not in (None, "plain")
        return
    said = " ".join([*notes, *(note for submission in found for note in submission.notes)])
    for file in files:
        times = sum(file in own for own in paths)
        assert times == 1 or (times == 0 and file.partition("/")[0] in said)


@pytest.mark.parametrize(
    "names",
    [
        ["ana_321_1_router.zip", "bo_321_1_router.zip"],
        ["ana_321_1_router.zip", "bo_321_2_router.zip"],
        ["ana_321_1_router.zip", "bo_322_1_router.zip"],
        ["ana_321_1_router.zip", "ana_321_2_router.zip"],
        ["ana_2026_03_04/a.c", "bo_2026_03_05/a.c"],
        ["ana_2026_11_14/a.c", "ana_2026_12_15/a.c"],
    ],
)
def test_names_that_canvas_cannot_have_made_are_separate_students(names):
    found, paths, _ = find(names)
    assert paths == [{name} for name in names]
    assert {submission.site for submission in found} == {"plain"}


def test_from_overrides_the_guess_and_still_joins_no_two_students():
    canvas = ["ana_5_1_a.c", "ana_5_2_b.c"]
    assert "with 2 files or folders for 1 submission" in find(canvas)[2][0]
    assert len(find(canvas, "plain")[0]) == 2
    found, _, notes = find(["ana_5_1_a.zip", "bo_5_1_a.zip"], "Canvas")
    assert ([s.name for s in found], notes) == (["ana_5", "bo_5"], [])
    with pytest.raises(LabError, match="no file with a name that Moodle gives"):
        find(canvas, "Moodle")


def test_canvass_suffixes_go_and_a_students_own_number_stays(tmp_path):
    files = {
        f"libo_LATE_7_1_Makefile-{UUID}": "router: router.c crc-32.c sha-1.c",
        f"libo_LATE_7_2_router-{UUID}.c": "",
        "libo_LATE_7_3_crc-32.c": "",
        "libo_LATE_7_4_sha-1-2.c": "",
    }
    (submission,), _ = lms.find_submissions(put(tmp_path, files), tmp_path / "out")
    assert names_in(submission) == ["Makefile", "crc-32.c", "router.c", "sha-1.c"]
    assert submission.late == "late"


def test_a_team_whose_name_has_numbers_is_found_by_its_user():
    names = ["team_3_501_9001_a.c", "team_3_501_9002_b.c", "12_502_9003_a.c", "x_4_503_9004_a.zip"]
    assert [s.ids for s in find(names, users={"501", "502", "503"})[0]] == [
        [["502"]],
        [["501"]],
        [["503"]],
    ]
    assert find(names)[0][2].notes == ["the user's number in x_4_503_9004_a.zip may be 4 or 503"]


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_of_two_files_with_one_name_the_lost_one_is_named(tmp_path):
    put(tmp_path, {"work.zip": zipped({"src/a.c": "1", "src\\a.c": "2"})})
    assert SubmissionFiles(tmp_path).notes == [
        "left out, as a later file has the same name: src/a.c"
    ]
