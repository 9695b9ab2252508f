"""These tests grade classes that have done a configuration exercise."""

import contextlib
import pickle

import pytest

from lab.common.errors import LabError
from lab.common.source_hash import compute_source_hash
from lab.exercise import reader
from lab.exercise.folder import student_files
from lab.grade import remote_job
from lab.grade.exercise_grader import ExerciseGrader, read_lab_folder
from lab.grade.submission_files import SubmissionRejected
from lab.grade.variant_owners import choose_variants
from tests.grade.helpers import found_in, put, rows, zipped

ROUTES = reader.find("static-routes")
WORKSHEET = """Identifier,Full name,Email address,Status,Grade,Maximum grade
Participant 1,Ana Pop,ap12@school.test,Submitted,,10.00
Participant 2,Bo Li,bl34@school.test,Submitted,,10.00
Participant 3,Cy Roy,cr56@school.test,Submitted,,10.00
Participant 4,Di Vu,dv78@school.test,Submitted,,10.00
"""


def work(variant, **changes):
    exercise = reader.load(ROUTES, variant)
    return student_files(exercise) | exercise.solution | changes


def inside(folder, files):
    return {f"{folder}/{name}": data for name, data in files.items()}


def test_a_moodle_download_is_graded_by_each_students_own_variant(cli):
    download = {
        "Ana Pop_1_assignsubmission_file/work.zip": zipped(inside("my-work", work("AP12"))),
        **inside(
            "Bo Li_2_assignsubmission_file",
            work("bo li", **{"pc3.startup": "", "r1.startup.txt": ""}),
        ),
        **inside("Cy Roy_3_assignsubmission_file", work("ap12")),
        "Di Vu_4_assignsubmission_file/essay.pdf": "%PDF",
    }
    put(cli.folder, {"download.zip": zipped(download), "w.csv": WORKSHEET})
    put(cli.folder, {"routes.yaml": ROUTES.read_text()})
    command = ("grade", "routes.yaml", "download.zip", "-o", "out", "--gradebook", "w.csv")
    output = cli(*command).stdout
    assert [row["Grade"] for row in rows(cli.folder / "out/upload.csv")] == [
        *("10.00", "5.00", "0.00", ""),
    ]
    assert "pc3 has no default gateway" in output
    assert "it is for the variant 'ap12', which is that of Ana Pop" in output
    page = (cli.folder / "out/class.html").read_text()
    assert "whose variant?" in page
    assert "more notes" in output
    assert "in r3, the start-up line" not in output
    assert "in r3, the start-up line" in page
    (report,) = cli.folder.glob("out/reports/Cy*/report.txt")
    assert "for the variant 'cy roy'" in report.read_text()
    assert "variant.txt does not have your id" in report.read_text()
    assert "no node uses 'r1.startup.txt'" in output
    assert "Look at the variants of Cy Roy_3_assignsubmission_file." in output
    assert "Ana" not in report.read_text()

    assert "Look at the variants of Cy" in cli(*command, "--only", "ap12").stdout
    cli.write(
        "routes.yaml", ROUTES.read_text().replace("{points: 10, node: r3", "{points: 0, node: r3")
    )
    cli.write("out/overrides.yaml", "overrides: {dv78: {score: 45, reason: An oral exam}}")
    assert cli(*command).stdout.count("(graded earlier, with other points)") == 3
    assert rows(cli.folder / "out/upload.csv")[3]["Grade"] == "5.00"


def test_a_loose_script_beside_an_archive_is_not_taken_for_the_whole_lab(tmp_path):
    put(tmp_path / "ana", {"work.zip": zipped(work("ana")), "r1.startup": ""})
    with pytest.raises(SubmissionRejected, match=r"beside work\.zip"):
        read_lab_folder(found_in(tmp_path)[0])


@pytest.mark.parametrize(
    ("files", "variant", "doubt"),
    [
        (work("Popescu, Stefan"), "popescu, stefan", ""),
        (work("stefan"), "stefan", ""),
        (work("bo"), "ștefan popescu", "which is that of Bo Li"),
        (work("s1234"), "s1234", "no known id of its student"),
        (work("2"), "2", "no known id"),  # This is only Moodle's number of another participant.
        (work("bo li", **{"variant.txt": "stefan"}), "stefan", "are in the variant of Bo Li"),
        ({"r1.startup": ""}, "ștefan popescu", "has no variant.txt"),
        (work("stefan", **{"variant.txt": "Stefan\r\n".encode("utf-16")}), "stefan", ""),
    ],
)
def test_work_for_another_variant_is_noticed(tmp_path, files, variant, doubt):
    put(tmp_path / "Ștefan Popescu_1_assignsubmission_file", files)
    put(tmp_path / "Bo Li_2_assignsubmission_file", work("bo li"))
    bo, stefan = sorted(found_in(tmp_path), key=lambda submission: submission.name)
    variants = choose_variants(reader.load(ROUTES, "1"), [bo, stefan])
    assert (variants[bo.name], bo.doubt) == ("bo li", "")
    assert variants[stefan.name] == variant
    assert doubt in stefan.doubt if doubt else not stefan.doubt


@pytest.mark.parametrize("variant", ["stefan popescu", "popescu ștefan"])
@pytest.mark.parametrize("has_id", [True, False])
@pytest.mark.parametrize("site", ["Moodle", "Canvas", "Gradescope"])
def test_every_site_knows_a_name_in_any_order_and_without_accents(tmp_path, site, has_id, variant):
    files = work(variant)
    if not has_id:
        del files["variant.txt"]
    team = "s1: {':submitters': [{':name': Bo Li}, {':name': Ștefan Popescu}]}"
    downloads = {
        "Moodle": inside("Ștefan Popescu_1_assignsubmission_file", files),
        "Canvas": {"popescuștefan_12_900_work.zip": zipped(files)},
        "Gradescope": {"submission_metadata.yml": team, **inside("s1", files)},
    }
    (found,) = found_in(put(tmp_path, downloads[site]))
    assert choose_variants(reader.load(ROUTES, "1"), [found]) == {found.name: variant}
    assert not found.doubt if has_id else "has no variant.txt" in found.doubt


def test_a_clusters_worker_needs_none_of_the_teachers_files(tmp_path):
    path = put(tmp_path, {"routes.yaml": ROUTES.read_text()}) / "routes.yaml"
    grader = ExerciseGrader(reader.load(path, "1"), ())
    packed = remote_job.pack(grader)
    path.unlink()
    contents = grader.read(found_in(put(tmp_path / "class", inside("ana", work("ana"))))[0])
    answer = remote_job.run(compute_source_hash(), packed, pickle.dumps(contents))
    assert pickle.loads(answer).score == 100


def test_a_variant_that_the_teachers_file_gets_wrong_stops_only_its_student(cli):
    cli.write("e.yaml", ROUTES.read_text().replace("n: 16..250", "n: [20, 256]"))
    ids = {}
    for name in "abcdefgh":
        with contextlib.suppress(LabError):
            ids[name] = False
            ids[name] = bool(reader.load(cli.folder / "e.yaml", name))
    good, bad = (
        next(name for name in "abcdefgh" if ids[name] is wanted) for wanted in (True, False)
    )
    for name in (good, bad):
        put(cli.folder / "class" / name, {"variant.txt": name, "r1.startup": ""})
    done = cli("grade", "e.yaml", "class", "-o", "out", status=2)
    assert f"no verdict for the variant {bad!r}: e.yaml:" in done.stdout
    assert f"0/100  {good}" in done.stdout
