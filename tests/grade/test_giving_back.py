"""The summary, the workbook, overrides, and the files that a course site takes."""

import re
import zipfile

import openpyxl
import pytest

from lab.check import assignment as assignments
from lab.check.run.outcomes import unchecked_result
from lab.common.errors import LabError
from lab.grade.grades import Grade, Override
from lab.grade.overrides import find_warnings, read_overrides
from lab.grade.result_store import ResultStore
from lab.grade.upload import read_gradebook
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
    assert "Cy Ng (9)" in page.partition('id="attention"')[2].partition("</table>")[0]

    text = "overrides:\n  Cy Ng: {score: 50, reason: By hand}\n  12: {add: -10, reason: Late}\n"
    cli.write("out/overrides.yaml", text)
    assert scores(cli.json(*words, "--force")) == {zoe: 90, bo: 60, cy: 50, di: None}
    assert [row["Grade"] for row in rows(out / "upload.csv")] == ["9.00", "6.00", "5.00"]
    assert (out / "overrides.yaml").read_text() == text
    report = (out / "reports" / cy / "report.html").read_text()
    assert "Cy Ng (9): not graded" in report
    assert "set your grade to 50/100" in report
    assert "By hand" not in report
    assert "FAIL" not in report


TASK = assignments.load("pcom")


def marks_for(download, points=None):
    """Everybody has full marks, unless `points` has their name or id."""
    result = unchecked_result(TASK, TASK.items, 1)
    for outcome in result.outcomes:
        outcome.passed = True
    marks = [Grade(found, result) for found in found_in(download)]
    for mark in marks:
        if (score := (points or {}).get(mark.submission.who)) is not None:
            mark.override = Override(score, 0, "a test")
    return marks


def fill(folder, download, sheet, column=None, points=None):
    marks, book = marks_for(put(folder / "class", download), points), ResultStore(folder / "out")
    for mark in marks:
        book.write_reports(mark)
    path = put(folder, {"sheet.csv": sheet}) / "sheet.csv"
    return read_gradebook(path, column, TASK).write_upload_files(
        marks, book
    ), folder / "out" / "upload.csv"


def test_canvas_gets_only_this_assignment_and_only_those_who_were_graded(tmp_path):
    notes, path = fill(tmp_path, {"libo_7_1_a.c": "", "x_5_2_a.c": ""}, CANVAS, "router")
    assert notes == ["x_5 matches no row of sheet.csv"]
    assert path.read_text("utf-8-sig").splitlines() == [
        "Student,ID,SIS User ID,SIS Login ID,Section,Router (42)",
        "    Points Possible,,,,,50.00",
        '"Li, Bo",7,S1,bo@example.edu,A,50.00',
    ]


@pytest.mark.parametrize(
    ("written", "half"),
    [
        *(("1,000", "500.00"), ("1,000.00", "500.00"), ("1.000,50", "500,25")),
        *(("1\xa0000,00", "500,00"), ("7.5", "3.75"), ("20,00", "10,00"), ("1000", "500.00")),
    ],
)
def test_canvass_maximum_is_read_in_the_teachers_language(tmp_path, written, half):
    sheet = CANVAS.replace("50.00", f'"{written}"')
    _, path = fill(tmp_path, {"libo_7_1_a.c": ""}, sheet, "router", {"libo": 50})
    assert rows(path)[1]["Router (42)"] == half
    assert re.fullmatch(r"\d+[.,]\d\d", rows(path)[0]["Router (42)"])


def test_a_gradebook_that_a_spreadsheet_has_changed_goes_back_in_canvass_own_form(tmp_path):
    sheet = 'Router (42),Section,ID,Student\n50,,,Points\xa0Possible\n,A,7.0,"Li, Bo"\n'
    notes, path = fill(tmp_path, {"libo_7_1_a.c": ""}, sheet, "router")
    lines = path.read_text("utf-8-sig").splitlines()
    assert (notes, lines[0], lines[2]) == (
        [],
        "Student,ID,Section,Router (42)",
        '"Li, Bo",7,A,50.00',
    )


def test_an_excused_student_stays_excused_and_another_name_is_pointed_out(tmp_path):
    sheet = CANVAS.replace("A,3,,", "A,3,EX,")
    notes, path = fill(tmp_path, {"libo_7_1_a.c": "", "ana_8_2_a.c": ""}, sheet, "router")
    assert {row["ID"]: row["Router (42)"] for row in rows(path)[1:]} == {"7": "EX", "8": "50.00"}
    assert notes == [
        "the grade of ana_8 goes to Ng, Cy, whose name is different",
        "libo_7 is excused in Canvas, and the upload keeps that",
    ]


def worksheet(*people, headings="Identifier,Full name,Status,Group,Grade,Maximum grade"):
    lines = (f"Participant {n},{name},Submitted,{group},,100.00" for n, name, group in people)
    return "\n".join([headings, *lines])


TEAMS = (8, "Ana", "Team 1-12"), (9, "Bo", "Team 1-12"), (7, "Cy", "Team 11-2"), (3, "Di", "R & D")


@pytest.mark.parametrize(
    "headings",
    [
        "Identifier,Full name,Status,Group,Grade,Maximum grade",
        "ID,Name,Status,Gruppe,Grade,Bestwertung",
    ],
)
@pytest.mark.parametrize(
    ("folders", "grades"),
    [
        ({"Team 1-12_7": 10, "Team 11-2_8": 20, "R amp; D_9": 30}, [10, 10, 20, 30]),
        ({"Team 1-12_8": 10}, [10, 10, None, None]),
        ({"Team 1-12-Ana_8": 10, "Team 1-12-Bo_9": 10}, [10, 10, None, None]),
        ({"Ana_9": 10, "Team 112_8": 20, "Cy_7": 30}, [None, None, 30, None]),
    ],
)
def test_a_team_gets_its_own_grade_and_feedback(tmp_path, headings, folders, grades):
    download = {f"{folder}_assignsubmission_file/a.c": "" for folder in folders}
    points = {folder.rpartition("_")[0]: score for folder, score in folders.items()}
    _, path = fill(tmp_path, download, worksheet(*TEAMS, headings=headings), points=points)
    assert [float(row["Grade"]) if row["Grade"] else None for row in rows(path)] == grades
    with zipfile.ZipFile(path.with_name("feedback.zip")) as feedback:
        reports = [name for name in feedback.namelist() if name.endswith("report.txt")]
        assert len(reports) == sum(score in grades for score in folders.values())
        for name in reports:
            assert feedback.read(name).decode().startswith(name.partition("/")[0])


@pytest.mark.parametrize("start", ["Identifier,Username,Status,Group", "ID,Username,Status,Gruppe"])
def test_a_clone_in_a_teams_worksheet_gets_no_feedback_under_a_wrong_number(tmp_path, start):
    sheet = worksheet(*TEAMS, headings=f"{start},Grade,Maximum grade")
    notes, path = fill(tmp_path, {"ana/a.c": "", "bo/a.c": ""}, sheet)
    assert [row["Grade"] for row in rows(path)] == ["100.00", "100.00", "", ""]
    assert zipfile.ZipFile(path.with_name("feedback.zip")).namelist() == []
    assert "no report for ana" in " ".join(notes)


def test_a_folder_may_have_a_teams_name_and_doubtful_rows_are_pointed_out(tmp_path):
    sheet = """Identifier,Full name,Username,Status,Group,Grade,Maximum grade,Grade can be changed
Participant 1,Ana,ana,Draft (not submitted),Red,,10,Yes
Participant 2,Bo,bo,Submitted,Red,9,10,No
Participant 3,Cy,cy,Submitted,Blue,,10,Yes
Participant 4,Di,di,Submitted,Blue,,10,Yes
Participant 5,Ed,ed,Submitted,,,10,Yes
"""
    notes, path = fill(
        tmp_path, dict.fromkeys(["Red/a.c", "cy/a.c", "ed/a.c", "ed.zip"], ""), sheet
    )
    assert [row["Grade"] for row in rows(path)] == ["10.00", "9", "10.00", "", ""]
    for words in ("Red is a draft", "Red is locked", "Di gets no grade", "ed.zip shares its row"):
        assert any(words in note for note in notes)


@pytest.mark.parametrize(
    ("word", "file"),
    [
        ("Ana Pop", "popana_5_1_a.c"),
        ("Pop, Ana", "popana_5_1_a.c"),
        ("Ana Pop", "Red-Ana Pop_5_assignsubmission_file/a.c"),
        ("Zoë", "Zoe\u0308_5_assignsubmission_file/a.c"),
    ],
)
def test_an_override_finds_a_student_by_name_however_the_site_spells_it(tmp_path, word, file):
    found = found_in(put(tmp_path / "class", {file: ""}))
    put(tmp_path, {"o.yaml": f"overrides: {{'{word}': {{score: 1, reason: x}}}}"})
    assert list(read_overrides(tmp_path / "o.yaml", found)[0]) == [found[0].name]


def test_blind_marking_in_german_and_a_grade_above_the_maximum(tmp_path):
    sheet = 'ID,Status,Bewertung,Bestwertung\nTeilnehmer/in47,abgegeben,,"10,00"\n'
    download = {"Teilnehmerin_47_assignsubmission_file/a.c": ""}
    notes, path = fill(tmp_path, download, sheet, "Bewertung", {"Teilnehmerin": 120})
    assert rows(path)[0]["Bewertung"] == "10,00"
    assert "Moodle skips a grade above the maximum" in notes[0]


@pytest.mark.parametrize(
    ("status", "late"),
    [
        ("Submitted for grading - 2 days 3 hours late -  - ", "2 days 3 hours late"),
        ("Zur Bewertung abgegeben - 2 Tage später", "2 Tage später"),
        ("Submitted for grading - Extension granted until: 3 May 2026 23:59", ""),
        ("Submitted for grading -  - ", ""),
    ],
)
def test_lateness_is_read_from_moodles_status(tmp_path, status, late):
    put(tmp_path, {"w.csv": worksheet(*TEAMS).replace("Submitted", status)})
    (mark,) = marks_for(put(tmp_path / "class", {"Cy_7_assignsubmission_file/a.c": ""}))
    assert read_gradebook(tmp_path / "w.csv", None, TASK).lateness(mark.submission) == late


@pytest.mark.parametrize(
    "top", ["sep=,\n", "Networks 1\n\nExported on,3 May,by,me\n", "sep=,\nTitle\n"]
)
@pytest.mark.parametrize(
    ("sheet", "name", "column"),
    [
        (CANVAS, "libo_7_1_a.c", "Router (42)"),
        (WORKSHEET[1:], "Cy Ng_9_assignsubmission_file/a", "Grade"),
    ],
)
def test_lines_above_the_headings_are_passed_over(tmp_path, top, sheet, name, column):
    _, path = fill(tmp_path, {name: ""}, top + sheet, column)
    assert rows(path)[-1][column] in ("10.00", "50.00")


def test_an_override_that_may_not_do_what_was_meant_is_told(tmp_path):
    ana, bo, cy = marks = marks_for(put(tmp_path, {f"{n}/a.c": "" for n in ("ana", "bo", "cy")}))
    ana.override, cy.override = Override(266, 0, "x"), Override(None, -5, "x")
    bo.override, bo.result = Override(None, 5, "x"), None
    first, second = find_warnings(marks, 100)
    assert "gives ana 266 points, and the maximum is 100" in first
    assert "the override of bo is not used" in second


def test_canvass_only_assignment_is_named_if_it_is_a_guess(tmp_path):
    notes, _ = fill(tmp_path, {"libo_7_1_a.c": ""}, CANVAS.replace("Essay (41)", "Notes"))
    assert notes == ["the grades are in 'Router (42)', the only assignment there"]


def test_a_clone_matches_by_login_and_two_rows_are_never_guessed_between(tmp_path):
    notes, path = fill(tmp_path, {"bo/a.c": "", "cy/a.c": "", "8/a.c": ""}, CANVAS, "Router (42)")
    assert notes == ["8 matches no row of sheet.csv", "cy matches 2 rows of sheet.csv"]
    assert [row["Router (42)"] for row in rows(path)] == ["50.00", "50.00"]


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
    for empty in ("", "# nothing yet\n"):
        path.write_text(empty)
        assert read_overrides(path, found) == ({}, [])
    path.write_text("overrides: {anna: {score: 1, reason: x}}")
    assert "there is no submission 'anna'" in read_overrides(path, found)[1][0]
    path.write_text("overrides: {ana: {score: 1}}")
    with pytest.raises(LabError, match="and a `reason`"):
        read_overrides(path, found)
