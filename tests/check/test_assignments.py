"""These tests cover the assignments and the checks that a teacher writes."""

import json
import shutil
from pathlib import Path
from random import Random

import pytest

from lab.check import assignment
from lab.check.definition import Course
from lab.check.kinds.ipv4.fixture import BenchFixture
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.common.errors import LabError
from lab.topology import sources
from tests.check.faulty import SOLUTION, build_c

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def test_the_documented_assignment_with_its_own_and_its_hidden_check(cli):
    for name in ("course.yaml", "course_checks.py"):
        shutil.copy(EXAMPLES / name, cli.folder)
    assert "Score: 10/10" in cli("check", "course.yaml").stdout
    build_c(cli.folder, SOLUTION.read_text().replace("ip->checksum = 0;", "ip->tos = 0;"))
    text = cli("check", "course.yaml", "--router", "./router", status=1).stdout
    assert all(
        phrase in text
        for phrase in ("Score: 7/10", "only the TTL and the checksum may change", "(hidden check)")
    )
    assert "checksum-update" not in text + str(list((cli.folder / "lab-check").iterdir()))
    words = ("check", "course.yaml", "--router", "./router", "-k", "checksum", "--format", "json")
    report = json.loads(cli(*words, status=1).stdout)
    assert [test["visibility"] for test in report["tests"]] == ["after_published"]
    assert "checksum" not in report["output"]


def test_a_bug_in_a_check_is_the_teachers_error_and_costs_no_points(cli):
    cli.write("a.yaml", "topology: single\nscripts: [c.py]\nchecks: {mine: 1}")
    cli.write("c.py", "from lab.check import check\n@check()\ndef mine(bench):\n    bench.sned()\n")
    assert "c.py:4: AttributeError" in cli("check", "a.yaml", status=2).stderr


def test_a_copy_is_the_same_assignment_however_it_is_saved(cli):
    cli("new", ".", "--assignment", "nrp")
    cli.write("nrp", "a student's program, not the assignment")
    assert "nrp-start" in cli("check", "nrp", "--list").stdout
    path = cli.folder / "nrp.yaml"
    # The copy is saved in capitals, with trailing spaces, CRLF and tabs, and as UTF-16.
    text = path.read_text().upper().replace("\n", " \r\n").replace("\n  ", "\n\t")
    path.write_bytes(text.encode("utf-16"))

    def items_of(source):
        items = assignment.load(source).items
        return [(item.check, item.points, item.topology.name) for item in items]

    assert items_of(str(path)) == items_of("nrp")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "topology: pcom\nchecks:\n  forwrd: 1",
            ":3: unknown check 'forwrd'; did you mean 'forward'",
        ),
        ("topology: pcom\nchecks:\n  forward: lots", ":3: expected a number"),
        (
            "topology: pcom\nchecks:\n  forward: 1\n  Forward: 2",
            ":4: the check forward is given twice",
        ),
        ("topology: nowhere\nchecks:\n  forward: 1", ":1: nowhere: no such file"),
        ("checks:\n  forward: 1", ": has no 'topology'"),
    ],
)
def test_a_mistake_names_file_line_and_cause(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(LabError, match=f"a.yaml{message}"):
        assignment.load(str(tmp_path / "a.yaml"))


def test_a_check_does_not_draw_one_address_twice():
    fixture = BenchFixture(sources.load("single"), Course("on-link"), Random(0), Workarounds())
    network = fixture.unused_network()
    assert len({fixture.address_in(network) for _ in range(100)}) == 100
