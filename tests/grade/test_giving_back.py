"""The summary, the workbook, overrides, and the files that a course site takes."""

import zipfile

import openpyxl
import pytest

from lab.check import assignment as assignments
from lab.check.run.outcomes import unchecked
from lab.errors import LabError
from lab.grade.gradebook import Gradebook
from lab.grade.marks import Mark, read_overrides
from lab.grade.upload import Sheet
from tests.check.faulty import write_c
from tests.grade.helpers import GOOD, NO_ARP_REPLY, found_in, put, rows, scores

WORKSHEET = """\ufeffIdentifier,"Full name",Status,Grade,"Maximum Grade","Feedback comments"
"Participant 12","Zoë Müller",Submitted,,10.00,
"Participant 7","=Bo <b>",Submitted,,10.00,Keep this
"Participant 9","Cy Ng",Submitted,4.00,10.00,
"""
CANVAS = """Student,ID,SIS User ID,SIS Login ID,Section,Essay (41),Router (42),Current Score
    Points Possible,,,,,5.00,50.00,(read only)
"Li, Bo",7,S1,bo@example.edu,A,3,,
"Ng, Cy",8,S2,cy@example.edu,A,,,
"Ng, Cy",9,S3,cy@example.org,A,,,
"""


def test_from_moodles_download_to_its_upload(cli):
    checks = "{arp-reply: {points: 40, hidden: true}, forward: 60}"
    put(
        cli.folder, {"a.yaml": f"topology: pcom\ntable: pcom\nchecks: {checks}", "w.csv": WORKSHEET}
    )
    zoe, bo, cy, di = (
        f"{name}_assignsubmission_file"
        for name in ("Zoë Müller_12", "=Bo <b>_7", "Cy Ng_9", "Di Wu_30")
    )
    for name, source in ((zoe, GOOD), (bo, NO_ARP_REPLY), (cy, "not C"), (di, "nor this")):
        write_c(cli.folder / "class" / name, source)
    words, out = (
        ("grade", "a.yaml", "class", "-o", "out", "--gradebook", "w.csv"),
        cli.folder / "out",
    )
    assert f"{di} matches no row" in cli(*words).stderr
    filled = [(row["Grade"], row["Feedback comments"]) for row in rows(out / "upload.csv")]
    assert filled == [("10.00", ""), ("6.00", "Keep this"), ("4.00", "")]
    with zipfile.ZipFile(out / "feedback.zip") as feedback:
        assert {name.split("_")[1] for name in feedback.namelist()} == {"12", "7", "9"}
        assert not [n for n in feedback.namelist() if b"arp-reply" in n.encode() + feedback.read(n)]
    sheet = openpyxl.load_workbook(out / "grades.xlsx").active
    assert [[cell.value for cell in row[1:6]] for row in sheet.iter_rows(min_row=2)] == [
        ["=Bo <b>", "7", 60, 100, "graded"],
        ["Cy Ng", "9", None, 100, "not graded"],
        ["Di Wu", "30", None, 100, "not graded"],
        ["Zoë Müller", "12", 100, 100, "graded"],
    ]
    assert sheet["B2"].data_type == "s"
    page = (out / "class.html").read_text()
    assert "=Bo &lt;b&gt;" in page
    assert "1 of 2" in page.partition("arp-reply (hidden)")[2].partition("</tr>")[0]
    assert "Cy Ng" in page.partition('id="attention"')[2].partition("</table>")[0]

    text = "overrides:\n  Cy Ng: {score: 50, reason: By hand}\n  12: {add: -10, reason: Late}\n"
    cli.write("out/overrides.yaml", text)
    assert scores(cli.json(*words, "--force")) == {zoe: 90, bo: 60, cy: 50, di: None}
    assert [row["Grade"] for row in rows(out / "upload.csv")] == ["9.00", "6.00", "5.00"]
    assert (out / "overrides.yaml").read_text() == text


def fill(folder, download, sheet, column=None):
    """Everybody has full marks."""
    task = assignments.load("pcom")
    result = unchecked(task, task.items, 1)
    for outcome in result.outcomes:
        outcome.passed = True
    marks = [Mark(found, result) for found in found_in(put(folder / "class", download))]
    path = put(folder, {"sheet.csv": sheet}) / "sheet.csv"
    notes = Sheet(path, column, task).fill(marks, Gradebook(folder / "out"))
    return notes, folder / "out" / "upload.csv"


def test_canvas_is_filled_by_its_own_id_and_other_cells_stay(tmp_path):
    notes, path = fill(tmp_path, {"libo_7_1_a.c": "", "x_5_2_a.c": ""}, CANVAS, "router")
    assert notes == ["x_5 matches no row of sheet.csv"]
    assert path.read_text("utf-8-sig") == CANVAS.replace("A,3,,", "A,3,50.00,")


def test_canvass_only_assignment_is_named_if_it_is_a_guess(tmp_path):
    notes, _ = fill(tmp_path, {"libo_7_1_a.c": ""}, CANVAS.replace("Essay (41)", "Notes"))
    assert notes == ["the grades are in 'Router (42)', the only assignment there"]


def test_a_clone_matches_by_login_and_two_rows_are_never_guessed_between(tmp_path):
    notes, path = fill(tmp_path, {"bo/a.c": "", "cy/a.c": "", "8/a.c": ""}, CANVAS, "Router (42)")
    assert notes == ["8 matches no row of sheet.csv", "cy matches 2 rows of sheet.csv"]
    assert [row["Router (42)"] for row in rows(path)] == ["50.00", "50.00", "", ""]


def test_a_worksheet_may_have_moved_columns_and_blank_lines(tmp_path):
    sheet = "Identifier,Maximum Grade,Full name,Grade,Attempt\n  \nParticipant 7,20,Bo Li,,3\n"
    _, path = fill(tmp_path, {"Bo Li_7_assignsubmission_file/a.c": ""}, sheet)
    assert [row["Grade"] for row in rows(path)] == ["20.00"]


def test_a_worksheet_in_another_language_keeps_its_separators(tmp_path):
    sheet = "ID;Name;Bewertung;Bestwertung\nTeilnehmer/in7;Bo Li;;20,00\n"
    _, path = fill(tmp_path, {"Bo Li_7_assignsubmission_file/a.c": ""}, sheet, "Bewertung")
    assert path.read_text().endswith("Bo Li;20,00;20,00\n")


@pytest.mark.parametrize(
    ("sheet", "error"),
    [
        (CANVAS, "say with --column"),
        ("name,grade\nBo,\n", "neither Moodle's"),
        (WORKSHEET.replace("10.00", "A to F"), "not a number"),
        (WORKSHEET[1:].encode("latin-1"), "UTF-8"),
        ("", "no students"),
    ],
)
def test_a_wrong_gradebook_is_refused(tmp_path, sheet, error):
    with pytest.raises(LabError, match=error):
        fill(tmp_path, {"a/a.c": "", "b/a.c": ""}, sheet)


def test_an_override_needs_a_reason_and_one_that_fits_nobody_is_told(tmp_path):
    found, path = found_in(put(tmp_path, {"ana/a.c": "", "bo/a.c": ""})), tmp_path / "o.yaml"
    assert read_overrides(path, found) == read_overrides(path, found) == ({}, [])
    path.write_text("overrides: {anna: {score: 1, reason: x}}")
    assert "there is no submission 'anna'" in read_overrides(path, found)[1][0]
    path.write_text("overrides: {ana: {score: 1}}")
    with pytest.raises(LabError, match="and a `reason`"):
        read_overrides(path, found)
