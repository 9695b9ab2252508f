"""A class with every kind of trouble in it."""

import csv
import json
import shutil
import signal
import subprocess
import zipfile
from pathlib import Path

import pytest

from lab.grade.result_store import ResultStore
from lab.grade.submission_files import MAX_BYTES, SubmissionFiles, SubmissionRejected
from tests.check.faulty import SOLUTION, write_c
from tests.grade.helpers import GOOD, NO_ARP_REPLY, SHORT
from tests.net.helpers import eventually, processes

SNOOP = """#!/bin/sh
for path in {folder}/class {folder}/out /etc/shadow /run/lab/*.lab; do
    ls $path 2>/dev/null && echo LEAK
done
for path in {folder}/pwned /usr/pwned /pwned /proc/sys/kernel/hostname; do
    echo x 2>/dev/null >$path && echo LEAK
done
ip link set r-0 down 2>/dev/null && echo LEAK
ls /proc | grep -c '^[0-9]' | grep -qx '[1-9]' || echo LEAK
grep -q 'CapEff:.0*2000$' /proc/self/status || echo LEAK
echo x > notes.txt && echo contained
"""


def make_class(cli, good_ones):
    """Return each submission's name in the table, its score, and part of its reason."""
    folder = cli.folder / "class"
    due = {f"student {n:02}": (100, "") for n in range(good_ones)} | {
        "Zoë Müller": (100, ""),
        "=cmd|' calc'!A0": (100, ""),
    }
    for name in due:
        write_c(folder / name, GOOD)
    start = "net_init(argc, argv);"
    for name, old, new, outcome in (
        (
            "no-compile",
            start,
            "net_init(argc argv);",
            (0, "the build (`make`) exited with status 2"),
        ),
        ("segfault", start, f"{start} *(volatile int *)0 = 1;", (0, "SIGSEGV")),
        ("spins", start, f"{start} for (;;);", (0, "has not read a frame")),
        (
            "eats-memory",
            start,
            "for (;;) { char *volatile p = malloc(1 << 20); memset(p, 1, 1 << 20); }",
            (0, "more than 512 MB of memory"),
        ),
        (
            "leaves-children",
            start,
            f'if (system("setsid sleep 987 & sleep 987 &")) {{}} {start}',
            (100, ""),
        ),
    ):
        write_c(folder / name, GOOD.replace(old, new))
        due[name] = outcome
    cli.write("class/prints/router", "#!/bin/sh\nexec yes '=1+1'\n")
    cli.write("class/snoops/router", SNOOP.format(folder=cli.folder))
    cli.write("class/no-router/notes.txt", "")
    cli.write("class/essay.pdf", "")
    write_c(cli.folder / "work" / "homework 1", GOOD)
    shutil.make_archive(str(folder / "zipped"), "zip", cli.folder / "work")
    with zipfile.ZipFile(folder / "escapes.zip", "w") as archive:
        archive.writestr("../../pwned", "x")
    due |= {
        "prints": (0, "printing more than"),
        "snoops": (0, "exited with status 0"),
        "no-router": (0, "there is no ./router"),
        "essay.pdf": (0, "there is no ./router"),
        "zipped": (100, ""),
        "escapes": (0, "points outside"),
    }
    return {f"'{name}" if name[0] == "=" else name: outcome for name, outcome in due.items()}


def table(cli, name):
    with open(cli.folder / "out" / name, newline="", encoding="utf-8") as file:
        return {row["submission"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("assignment", "good_ones"),
    [("short.yaml", 0), pytest.param("pcom", 17, marks=pytest.mark.slow)],
)
def test_each_submission_gets_its_row_and_reason_and_harms_nobody(cli, assignment, good_ones):
    cli.write("short.yaml", SHORT)
    due = make_class(cli, good_ones)
    cli("grade", assignment, "class", "-o", "out")
    grades, reasons = table(cli, "grades.csv"), table(cli, "reasons.csv")
    assert {name: int(row["score"]) for name, row in grades.items()} == {
        name: score for name, (score, _) in due.items()
    }
    assert list(grades["zipped"])[:3] == ["submission", "score", "arp-reply"]
    for name, (_, reason) in due.items():
        assert reason in reasons.get(name, {"reason": ""})["reason"]
    assert "error:" in (cli.folder / "out/reports/no-compile/report.txt").read_text()
    snooped = (cli.folder / "out/reports/snoops/report.txt").read_text()
    assert "contained" in snooped
    assert "LEAK" not in snooped
    assert (
        not list(cli.folder.glob("**/pwned"))
        + list(cli.folder.glob("class/*/*.o"))
        + list(cli.folder.glob("class/snoops/notes.txt"))
    )
    assert processes(cli.name) == {}
    assert not [
        path for path in Path("/proc").glob("[0-9]*/cmdline") if b"sleep\x00987" in read(path)
    ]


def read(path):
    try:
        return path.read_bytes()
    except OSError:
        return b""


def test_an_interrupted_run_resumes_and_a_changed_submission_is_graded_again(cli):
    cli.write("short.yaml", SHORT)
    for name in "abc":
        write_c(cli.folder / "class" / name, GOOD)
    words = ("grade", "short.yaml", "class", "-o", "out", "--jobs", 1)
    with cli.popen(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as first:
        first.stdout.readline()
        first.send_signal(signal.SIGINT)
        assert "resumes" in first.stderr.read()
    eventually(lambda: not processes(cli.name))
    assert "a  (graded earlier)" in cli(*words).stdout
    write_c(cli.folder / "class" / "b", NO_ARP_REPLY)
    assert cli(*words).stdout.count("graded earlier") == 2
    assert [row["score"] for row in table(cli, "grades.csv").values()] == ["100", "60", "100"]


def test_a_zip_cannot_unpack_without_bound_and_links_are_not_followed(tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros", bytes(MAX_BYTES + 1))
    with pytest.raises(SubmissionRejected, match="more than 64 MB"):
        SubmissionFiles(tmp_path / "bomb.zip")
    (tmp_path / "linked").mkdir()
    (tmp_path / "linked" / "answers").symlink_to(SOLUTION)
    with pytest.raises(SubmissionRejected, match="empty"):
        SubmissionFiles(tmp_path / "linked")


def test_a_result_of_format_version_1_opens(tmp_path):
    outcome = {
        "name": "forward",
        "description": "d",
        "points": 6.0,
        "hidden": False,
        "part": "",
        "passed": True,
        "problem": "",
        "details": "",
        "pcap_path": "",
    }
    result = {"assignment": "pcom", "seed": 7, "outcomes": [outcome], "problem": "", "details": ""}
    book = ResultStore(tmp_path)
    (tmp_path / "results" / "ana.json").write_text(
        json.dumps({"version": 1, "submission": "ana", "fingerprint": "f", "result": result})
    )
    assert (book.load("ana", "f").score, book.earlier_seed()) == (6, 7)
