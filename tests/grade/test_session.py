"""`lab grade` from start to end, with a stand-in for building and checking."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from lab.check.results import Finding
from lab.check.run.outcomes import unchecked_result
from lab.cli.grade import grade_class
from lab.common.errors import LabError
from lab.grade import building, similarity, workers
from lab.grade.grader import Grader
from lab.net.channel.calls import ExitKind, ExitReason
from tests.check.faulty import SOLUTION
from tests.grade.helpers import GOOD, SHORT, files_of, found_in, put, rows, scores
from tests.grade.test_giving_back import worksheet
from tests.view.browser import chromium


def check_by_its_file(grader, contents, _notes):
    """The file `passes` names the checks that pass."""
    task, said = grader.assignment, contents.data["passes"].decode()
    if said == "Ctrl-C":
        raise KeyboardInterrupt
    result = unchecked_result(task, task.items, grader.seed)
    for outcome in result.outcomes:
        outcome.passed = outcome.name in said
        if not outcome.passed:
            outcome.problem = "what the check saw"
            outcome.findings = [Finding(outcome.name, f"It fails {outcome.name}.", [], "")]
    return result


@pytest.fixture
def run(tmp_path, monkeypatch):
    def in_this_process(work, tasks, jobs):
        yield from ((name, work(contents)) for name, contents in tasks)

    monkeypatch.chdir(put(tmp_path, {"a.yaml": SHORT}))
    monkeypatch.setattr(Grader, "_check", check_by_its_file)
    monkeypatch.setattr(workers, "grade_locally", in_this_process)
    monkeypatch.setattr("lab.cli.grade.periodic_status", lambda _: open(os.devnull))  # noqa: SIM115

    def run(*words, folder="class"):
        words = ["a.yaml", folder, "-o", "out", "--no-sandbox", "--json", *words]
        done = CliRunner().invoke(grade_class, words, catch_exceptions=False)
        return json.loads(done.stdout) if done.exit_code == 0 else None

    return run


def moodle(**students):
    return {f"{who}_assignsubmission_file/passes": text for who, text in students.items()}


def test_only_regrades_one_and_keeps_the_rest_even_if_the_download_lacks_them(run, tmp_path):
    put(tmp_path, {"w.csv": worksheet((1, "Ana", ""), (2, "Bo", ""), (3, "Cy", ""))})
    put(tmp_path / "class", moodle(Ana_1="forward", Bo_2="", Cy_3="arp-reply"))
    run("--gradebook", "w.csv")
    put(tmp_path / "late", moodle(Bo_2="forward arp-reply"))
    run("--gradebook", "w.csv", "--only", "Bo", folder="late")
    assert [row["Grade"] for row in rows("out/upload.csv")] == ["60.00", "100.00", "40.00"]
    assert len(os.listdir("out/reports")) == 3
    put(tmp_path / "class", moodle(Ana_1="", Cy_3="", Di_4=""))
    answer = run("--only", "3")
    assert list(scores(answer).values()) == [60, 100, 0]
    assert "Di_4_assignsubmission_file has not been graded yet" in answer["notes"][1]
    with pytest.raises(LabError, match="has no submission 'Eve'"):
        run("--only", "Eve")
    put(tmp_path, {"a.yaml": SHORT.replace("forward", "ping")})
    with pytest.raises(LabError, match="is for other checks"):
        run("--only", "Ana")


def test_only_replaces_a_renamed_student_and_keeps_grades_that_were_entered_since(run, tmp_path):
    sheet = 'Student,ID,Section,a (1)\nPoints Possible,,,100\n"Pop, Ana",5,A,{}\n"Li, Bo",7,A,{}\n'
    put(tmp_path, {"class/popana_5_1_passes": "forward", "class/libo_7_2_passes": ""})
    put(tmp_path, {"c.csv": sheet.format("60", "3"), "late/lichenbo_7_3_passes-1": "arp-reply"})
    notes = run("--gradebook", "c.csv")["notes"]
    assert notes[1:] == ["libo_7 has 3 in c.csv and 0.00 here; the upload replaces the 3"]
    put(tmp_path, {"c.csv": sheet.format("65", "")})
    answer = run("--gradebook", "c.csv", "--only", "Bo Li-Chen", folder="late")
    assert scores(answer) == {"lichenbo_7": 40, "popana_5": 60}
    assert [(row["ID"], row["a (1)"]) for row in rows("out/upload.csv")[1:]] == [("7", "40.00")]


def test_without_only_the_results_of_the_others_are_put_aside(run, tmp_path):
    put(tmp_path, {"class/ana/passes": "", "class/bo/passes": "forward", "late/bo/passes": ""})
    run()
    report = files_of(tmp_path / "out/reports/ana")
    assert "use --only" in run(folder="late")["notes"][0]
    assert files_of(tmp_path / "out/results/earlier/reports/ana") == report


def test_an_interrupted_run_leaves_no_old_grade_to_upload(run, tmp_path):
    put(tmp_path, {"w.csv": worksheet((1, "Ana", "")), "class/" + next(iter(moodle(Ana_1=""))): ""})
    run("--gradebook", "w.csv")
    put(tmp_path / "class", moodle(Ana_1="Ctrl-C"))
    assert run("--gradebook", "w.csv") is None
    assert sorted(os.listdir("out")) == ["overrides.yaml", "reports", "results"]


def test_a_second_run_into_the_same_folder_is_refused(run, tmp_path):
    put(tmp_path, {"class/ana/passes": "", "class/bo/passes": "forward"})
    hold = (
        "from lab.grade.result_store import *\nwith ResultStore(Path('out')).locked(): input('!')"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as first:
        first.stdout.read(1)
        with pytest.raises(LabError, match="another `lab grade` is writing into out"):
            run()
        first.communicate(b"\n")
    assert scores(run()) == {"ana": 0, "bo": 60}


def test_the_teachers_page_shows_who_needs_a_look_and_sorts_by_score(run, tmp_path):
    work = {"libo_7_1_passes": "forward", "libo_LATE_8_2_passes": "", "ngcy_9_3_passes": "forward"}
    put(tmp_path / "class", work)
    answer = run()
    assert [(row["score"], row["late"]) for row in answer["submissions"]] == [
        *((60, None), (0, "late"), (60, None))
    ]
    assert answer["submissions"][1]["reason"] == "It fails forward. (and 1 more finding)"
    assert "these have exactly the same files: libo_7, ngcy_9" in answer["notes"]
    with chromium() as page:
        page.get((tmp_path / "out/class.html").as_uri())
        assert "libo (8) only 0/100" in page.find_element("css selector", "#attention ~ table").text
        page.find_element("css selector", "[data-by=score]").click()
        lines = [row.text for row in page.find_elements("css selector", "#everybody tr")]
        assert [line.partition(" It ")[0] for line in lines] == [
            *("libo (8) 0/100 late", "libo (7) 60/100", "ngcy (9) 60/100")
        ]


def test_a_copy_with_other_names_is_listed_and_shared_starter_code_is_not(run, tmp_path):
    given = (SOLUTION.parents[1] / "courses/Main.java").read_text()
    renamed = re.sub(r"\b(interface|frame|neighbours|length|route)\b", r"my_\1_2", GOOD)
    work = {"ana": GOOD, "bo": f"/* By Bo */\n{renamed.replace('    ', chr(9))}"}
    work["cy"] = (SOLUTION.parents[1] / "courses/sr.c").read_text()
    for name, source in work.items():
        put(tmp_path / "class" / name, {"passes": "", f"{name}.c": source, "Main.java": given})
        put(tmp_path / "class" / name, {"checker.py": Path(__file__).read_text()})
    put(tmp_path / "given", {"Main.java": given})
    (pair,) = run("--similar", "--starter", "given")["similar"]
    assert (pair["first"], pair["second"], pair["files"]) == ("ana", "bo", ["ana.c", "bo.c"])
    assert pair["share"] > 0.9
    assert "ana and bo share" in (tmp_path / "out/class.html").read_text()


def test_rl_is_compared_by_its_switch_and_not_by_its_starter(tmp_path):
    switches = SOLUTION.with_name("switches")
    starter = {"lib/lib.c": GOOD, "checker/topo.py": Path(__file__).read_text()}
    work = {
        "ana": {"switch.py": (switches / "rl_switch.py").read_text(), **starter},
        "bo": {"switch.py": (switches / "rl_switch.py").read_text().replace("port", "iface")},
        "cy": {"switch.py": (switches / "solution.py").read_text(), **starter},
    }
    for name, files in work.items():
        put(tmp_path / name, files)
    grades = [SimpleNamespace(submission=submission) for submission in found_in(tmp_path)]
    pairs, notes = similarity.make_finder([], is_rl=True)(grades)
    assert ([(pair.first, pair.second) for pair in pairs], notes) == ([("ana", "bo")], [])


EXITED = ExitReason(ExitKind.EXITED, "exited with status 2")


@pytest.mark.parametrize(
    ("ending", "output", "line"),
    [
        (EXITED, "gcc-9 -c a.c|make: gcc-9: No such file|make: *** [M:2: a.o] Error 127", 1),
        (EXITED, "./gen|make: ./gen: Permission denied|make: *** [M:2: a] Error 126", 1),
        (EXITED, "cc -o error a.c|a.c:1: warning: key not found|a.c:2: error: no x|1 error", 2),
        (EXITED, "cc a.c|make: *** No rule to make target 'b.o'.  Stop.", 1),
        (replace(EXITED, kind=ExitKind.TIMED_OUT), "cc -c a.c|./run-tests", 1),
    ],
)
def test_a_failed_build_is_explained_by_the_line_that_has_the_cause(ending, output, line):
    assert building.explain_failure(ending, output.replace("|", "\n")).endswith(
        output.split("|")[line]
    )
