"""These tests cover `lab handout`, which writes the folder that students get."""

import subprocess

import pytest
import yaml

from lab.check import assignment as assignments
from lab.common.errors import LabError
from lab.handout.assignment_files import student_copy
from tests.check.faulty import SOLUTION
from tests.grade.helpers import files_of, put

COURSE = {
    "week3.yaml": """
description: "Week <3> | forwarding"
topology: net.yaml
scripts: [own.py, exam.py]
checks:
  forward: {points: 4, part: Basics}
  shown: 2.5
  secret-one: {points: 2, hidden: true}
  ttl-decrement: {points: 1.5, hidden: true, topology: secret.yaml}
""",
    "own.py": '''
import common
from lab.check import Bench, check

@check("RFC 1")
def shown(bench: Bench):
    """Forwards *any* size."""
    bench.send(bench.three()[0], bench.udp(*bench.three()[:2], common.SIZE))
    bench.expect("it", lambda frame: frame.is_ip)
''',
    "exam.py": """
import common, secret_answers
from lab.check import Bench, check
from own import shown

SIZES = []
for secret in (1, 2):
    SIZES.append(secret_answers.SIZE + secret)

@check()
def secret_one(bench: Bench):
    assert SIZES
""",
    "common.py": "SIZE = 200",
    "secret_answers.py": "SIZE = 777",
}


@pytest.fixture
def course(cli):
    """Write a teacher's assignment that has open and hidden checks, and return its folder."""
    network = cli("validate", "pcom", "--yaml").stdout
    return put(cli.folder, COURSE | {"net.yaml": network, "secret.yaml": network})


def test_the_handout_has_nothing_hidden_and_its_workflow_checks_a_solution(cli, course):
    cli("handout", "week3.yaml", "-o", "out", "--language", "c")
    files = files_of(course / "out")
    everything = ascii(files).lower()
    assert "secret" not in everything
    assert "ttl-decrement" not in everything
    assert "assignment/common.py" in files
    readme = files["README.md"].decode()
    assert "# Week \\<3\\> \\| forwarding" in readme
    assert "| shown | 2.5 | Forwards \\*any\\* size. | RFC 1 |" in readme
    assert "| 2 hidden checks | 3.5 |" in readme

    # Run the build and check steps of the handout's GitHub workflow on a correct solution.
    (course / "out/router.c").write_text(SOLUTION.read_text())
    steps = yaml.safe_load(files[".github/workflows/check.yml"])["jobs"]["check"]["steps"]
    check = steps[3]["run"].removeprefix('sudo "$RUNNER_TEMP/lab"/.venv/bin/')
    assert check in readme
    script = f"{steps[2]['run']}\n{check}"
    output = subprocess.check_output(["bash", "-ec", script], cwd=course / "out", env=cli.env)
    assert b"Score: 6.5/6.5 on week3" in output
    assert "already has" in cli("handout", "week3.yaml", "-o", "out", status=2).stderr


@pytest.mark.parametrize("scripts", ["[exam.py]", "[own.py]"])
@pytest.mark.parametrize("skip", [(), ("secret-one",)])
def test_a_file_with_a_hidden_check_is_never_handed_out(tmp_path, scripts, skip):
    files = {"own.py": "from exam import *", "exam.py": COURSE["own.py"] + COURSE["exam.py"]}
    files["exam.py"] = files["exam.py"].replace("from own import shown", "")
    checks = "{shown: 1, secret-one: {points: 1, hidden: true}}"
    put(
        tmp_path,
        COURSE | files | {"a.yaml": f"topology: pcom\nscripts: {scripts}\nchecks: {checks}"},
    )
    task = assignments.load(str(tmp_path / "a.yaml"), None, assignments.CheckSelection(skip=skip))
    with pytest.raises(LabError, match=r"secret-one would be handed out.*exam\.py"):
        student_copy(task)


@pytest.mark.parametrize("name", assignments.built_in_paths())
def test_a_built_in_assignment_is_handed_out_as_it_is(in_process, tmp_path, name):
    in_process("handout", name, "-o", ".")
    copy = assignments.load(str(tmp_path / f"assignment/{name}.yaml"))
    task = assignments.load(name)
    assert (copy.fingerprint, copy.max_score) == (task.fingerprint, task.max_score)
