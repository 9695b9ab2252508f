"""These tests check real switch programs, with the `lab` command."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.check.switches.programs import FOR_2025, patched, rl_source
from tests.courses.solutions import JAVA
from tests.grade.helpers import rows

HERE = Path(__file__).parent
SLOW = pytest.mark.slow
WAITS_FOR_A_NEIGHBOUR = ("self.blocked = set()", "self.blocked = set(self.trunks)")
OWN_WRAPPER = "import sys\nsys.exit('the own wrapper ran')\n"


def report(cli, name):
    return " ".join((cli.folder / f"out/reports/{name}/report.txt").read_text().split())


@pytest.mark.parametrize(
    ("options", "score"),
    [
        (["-k", "trunk-tag,tree-triangle"], "13/13"),
        (["--no-sandbox", "-k", "trunk-untag,tree-parallel"], "8/8"),
        (["--switch", "kernel", "--without", "vlans", "-k", "learn,bpdu-hello"], "11/11"),
        pytest.param([], "100/100", marks=SLOW),
        pytest.param(["--no-sandbox"], "100/100", marks=SLOW),
        pytest.param(["--switch", "kernel", "--without", "vlans"], "70/70", marks=SLOW),
    ],
)
def test_the_labs_switch_and_a_linux_bridge_get_full_marks(cli, options, score):
    output = cli("check", "switch", *options).stdout
    assert f"Score: {score} on switch" in output
    assert "Advice" not in output


def test_grade_rl_runs_the_courses_starter_and_names_a_storm(cli):
    cli.write("class/ana/tema1/switch.py", rl_source(WAITS_FOR_A_NEIGHBOUR))
    cli.write("class/ana/tema1/configs/switch0.cfg", "This file is not the checker's.")
    cli.write("class/bo/switch.py", rl_source(("p != root_port and m < self.best", "False")))
    cli.write("class/cy/switch.py", rl_source())
    cli.write("class/cy/wrapper.py", OWN_WRAPPER)
    cli.write("class/cy/Makefile", "all:\n\ttouch dlink.so\n")
    cli.write("class/di/README.md", "I have no program.")
    cli.write("task.yaml", "switch: rl\nchecks: {learn: 1, trunk-tag: 2, tree-triangle: 4}")
    cli("grade", "task.yaml", "class", "-o", "out")
    scores = {row["submission"]: row["score"] for row in rows(cli.folder / "out/grades.csv")}
    assert scores == {"ana": "7", "bo": "3", "cy": "0", "di": "0"}
    assert "blocks its trunks until it has heard another switch" in report(cli, "ana")
    assert "There is a storm" in report(cli, "bo")
    assert "the own wrapper ran" in report(cli, "cy")
    assert "There is no switch.py" in report(cli, "di")
    assert not [name for name in scores if "router" in report(cli, name)]


@SLOW
@pytest.mark.parametrize(("name", "patches"), [("rl", []), ("rl-2025", [FOR_2025])])
@pytest.mark.parametrize("options", [[], ["--no-sandbox"]])
def test_a_solution_to_rl_passes_every_check(cli, name, patches, options):
    cli.write("src/switch.py", rl_source(*patches))
    output = cli("check", name, "--with=extra", "--switch=python3 src/switch.py", *options).stdout
    assert re.search(r"Score: (1[12]\d)/\1 ", output)
    assert "Advice" not in output


@pytest.mark.parametrize(
    ("options", "score"), [(["--skip", "ageing"], "12/12"), pytest.param([], "15/15", marks=SLOW)]
)
def test_grade_builds_and_runs_a_switch_of_cs640(cli, options, score):
    cli.write(f"class/ana/{JAVA}", (HERE / "Main.java").read_text())
    assert score in cli("grade", "cs640-switch", "class", "-o", "out", *options).stdout


@pytest.mark.parametrize(
    ("checks", "score"),
    [("trunk-untag,bpdu-hello", "8/8"), pytest.param("*", "100/100", marks=SLOW)],
)
@pytest.mark.parametrize(
    ("language", "file", "solution"),
    [("python", "switch", "solution.py"), ("c", "switch.c", "solution.c")],
)
def test_a_starter_earns_nothing_and_a_solution_on_it_earns_all(
    cli, language, file, solution, checks, score
):
    def check(pattern, status):
        if language == "c":
            subprocess.run(["make", "-s"], cwd=cli.folder, check=True)
        return cli("check", "switch", "--switch", "./switch", "-k", pattern, status=status).stdout

    cli("new", ".", "--switch", "--language", language)
    if checks == "*":
        output = check(checks, status=1)
        assert "Your switch does not pass frames on." in output
        assert "Score: 0/100" in output
    cli.write(file, patched(solution))
    assert f"Score: {score}" in check(checks, status=0)


def test_a_teachers_own_check_runs_and_goes_into_the_handout(cli):
    page = (HERE.parents[2] / "docs/switch-assignments.md").read_text()
    cli.write("own.py", page.split("```python\n")[1].partition("```")[0])
    checks = "{small-frame: 2, ageing: {points: 1, hidden: true}}"
    cli.write("week.yaml", f"switch: standard\nscripts: [own.py]\nchecks: {checks}")
    cli("handout", "week.yaml", "-o", "out")
    assert "ageing" not in (cli.folder / "out/assignment/week.yaml").read_text()
    assert "router" not in (cli.folder / "out/README.md").read_text()
    assert "Score: 2/2" in cli("check", "out/assignment/week.yaml").stdout
