"""What course sites give, and what students put in it."""

import pytest

from lab.common.errors import LabError
from lab.grade.submission_files import MAX_BYTES, SubmissionFiles, SubmissionRejected
from tests.check.faulty import write_c
from tests.grade.helpers import (
    GOOD,
    NO_ARP_REPLY,
    SHORT,
    files_of,
    found_in,
    names_in,
    put,
    scores,
    tarred,
    zipped,
)

WORK = {"Makefile": b"all:\n", "router.c": b""}
DOWNLOADS = {
    "Moodle, in folders": {
        "Zoë van_Dijk_12_assignsubmission_file/tema1.zip": zipped(WORK),
        "Zoë van_Dijk_12_assignsubmission_onlinetext/onlinetext.html": "<p>Hello",
        "Bo Li_7_assignsubmission_file_/Makefile": "",
        "Bo Li_7_assignsubmission_file_/router.c": "",
    },
    "Moodle, flat": {
        "Zoë van_Dijk_12_assignsubmission_file_tema1.tar.gz": tarred(WORK),
        "Zoë van_Dijk_12_assignsubmission_onlinetext_onlinetext.html": "<p>Hello",
        "Bo Li_7_assignsubmission_file_Makefile": "",
        "Bo Li_7_assignsubmission_file_router.c": "",
    },
    "Canvas": {
        "vandijkzoe_LATE_12_901_my_work-2.zip": zipped({f"hw/{n}": d for n, d in WORK.items()}),
        "libo_7_902_Makefile-1": "",
        "libo_7_903_router-1.c": "",
    },
    "Gradescope": {
        "export/submission_metadata.yml": (
            "submission_1:\n  :submitters:\n  - {':name': Zoë, ':sid': '12'}\n"
            "submission_2:\n  :submitters:\n  - {':name': Bo, ':sid': 7}\n"
        ),
        **{f"export/submission_{n}/{name}": "" for n in (1, 2) for name in WORK},
    },
    "clones": {f"{n}/{name}": "" for n in (12, 7) for name in (*WORK, ".git/HEAD")},
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("site", DOWNLOADS)
def test_every_download_gives_each_student_their_files(tmp_path, site, packed):
    put(tmp_path, {"all.zip": zipped(DOWNLOADS[site])} if packed else DOWNLOADS[site])
    found = found_in(tmp_path / "all.zip" if packed else tmp_path)
    assert sorted((s.ids[0][0], names_in(s)) for s in found) == [("12", [*WORK]), ("7", [*WORK])]


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"a.zip": zipped(WORK), "b.zip": zipped({"x.c": ""})}, "more than one archive.*a.zip"),
        ({"a.rar": b"Rar!"}, "ask for a zip"),
        ({"a.zip": zipped(WORK)[:60]}, "cannot be read"),
        ({"a.tgz": tarred({"../x": b""})}, "points outside"),
        ({"a.tgz": tarred({}, [("router", "/bin/sh")])}, "empty"),
    ],
)
def test_what_cannot_be_taken_is_refused_with_its_reason(tmp_path, files, reason):
    with pytest.raises(SubmissionRejected, match=reason):
        SubmissionFiles(put(tmp_path, files))


def test_the_limits_hold_through_nesting_and_links(tmp_path):
    half = bytes(MAX_BYTES // 2 + 1)
    deep = zipped(WORK)
    for _ in range(5):
        deep = zipped({"again.zip": deep})
    for number, (data, reason) in enumerate(
        [
            (zipped({"pad": half, "inner.zip": zipped({"more": half})}), "64 MB"),
            (tarred({"big": half}, [("copy", "big")]), "64 MB"),
            (zipped({"in.zip": zipped({str(n): "" for n in range(5001)})}), "5,000 files"),
            (deep, "more than 4 deep"),
        ]
    ):
        with pytest.raises(SubmissionRejected, match=reason):
            SubmissionFiles(put(tmp_path / str(number), {"work.zip": data}))


def test_one_submission_is_not_taken_for_a_class(tmp_path):
    with pytest.raises(LabError, match="looks like one submission"):
        found_in(put(tmp_path, WORK))


def test_untidy_submissions_are_graded_and_what_was_assumed_is_said(cli):
    write_c(cli.folder / "good", GOOD)
    write_c(cli.folder / "bad", NO_ARP_REPLY)
    good, bad = files_of(cli.folder / "good"), files_of(cli.folder / "bad")
    cli("new", "python")
    starter = files_of(cli.folder / "python")
    sources = {name: data for name, data in good.items() if name != "Makefile"}
    linked = {f"lib/{name}": data for name, data in good.items()}
    due = {
        "subfolder": ({"notes.txt": ""} | {f"src/{n}": d for n, d in good.items()}, "built in src"),
        "stale": (bad | {"router": b"\x7fELF of another machine"}, ""),
        "renamed": (sources | {"Makefile": "all:\r\n\tcc -o hw1 *.c\r\n"}, "taken to be hw1"),
        "python": ({"router.py": starter["router"], "net.py": starter["net.py"]}, "router.py"),
        "crlf": ({n: d.replace(b"\n", b"\r\n") for n, d in starter.items()}, "Windows line ends"),
        "links": ({"w.tgz": tarred(linked, [(n, f"lib/{n}") for n in good])}, ""),
        "two": (sources | {"Makefile": "all:\n\tcc -o a *.c\n\tcp a b\n"}, "program: a and b"),
        "twins": ({f"{d}/{n}": "" for d in "xy" for n in WORK}, "Makefile, in x and y"),
        "common": (
            {"Makefile": "all:\n\tcc a.c b.c\n", "a.c": "int x; int main(){}", "b.c": "int x;"},
            "-fcommon",
        ),
    }
    download = {
        f"{name}_{number}_assignsubmission_file/work.zip": zipped(files)
        for number, (name, (files, _)) in enumerate(due.items())
    }
    put(cli.folder, {"moodle.zip": zipped(download), "short.yaml": SHORT})
    answer = cli.json("grade", "short.yaml", "moodle.zip", "-o", "out")
    assert {name.partition("_")[0]: score for name, score in scores(answer).items()} == {
        **{"subfolder": 100, "stale": 60, "renamed": 100, "links": 100, "python": 0, "crlf": 0},
        **{"two": None, "twins": None, "common": None},
    }
    for row in answer["submissions"]:
        assert due[row["student"]][1] in f"{row['assumed']} {row['reason']}"
        assert row["score"] != 0 or "never sends one" in row["reason"]
        report = (cli.folder / "out/reports" / row["submission"] / "report.txt").read_text()
        assert ("Score: not graded" in report) == (row["score"] is None)


def test_every_file_that_is_left_out_is_noted(tmp_path):
    links = [(f"link{n}", "/nowhere") for n in range(7)]
    work = tarred({"router.py": b"", "a.d": b"a.o: /usr/include/stdio.h"}, links)
    contents = SubmissionFiles(put(tmp_path, {"work.tar.gz": work, "rtable.txt": ""}))
    assert contents.paths == [("router.py",)]
    assert [note.partition(": ")[2] for note in contents.notes] == [
        "rtable.txt",
        ", ".join(name for name, _ in links),
        "a.d",
    ]
