"""Never a stale grade, never a hang."""

import os
import shutil
import signal
from pathlib import Path

from lab.check.harness.timeouts import NoVerdict
from lab.common import processes
from lab.grade import workers
from tests.check.faulty import write_c
from tests.grade.helpers import GOOD, NO_ARP_REPLY, put, scores

ASSIGNMENT = "topology: pcom\ntable: pcom\nscripts: [own.py]\nchecks: {arp-reply: 40, own: 60}\n"
OWN = """
from lab.check import check
from limits import IS_MET

@check()
def own(bench):
    assert IS_MET
"""


def test_what_can_change_a_verdict_regrades_and_points_only_rescale(cli):
    put(cli.folder, {"a.yaml": ASSIGNMENT, "own.py": OWN, "limits.py": "IS_MET = True"})
    write_c(cli.folder / "class" / "ana", GOOD)
    cli.write("class/bo/notes.txt", "")

    def line(*more):
        output = cli("grade", "a.yaml", "class", "-o", "out", *more).stdout
        return next(line.split("] ")[1].strip() for line in output.splitlines() if " ana" in line)

    assert line() == "100/100  ana"
    cli.write("a.yaml", ASSIGNMENT.replace("40", "5"))
    assert line() == "65/65  ana  (graded earlier, with other points)"
    assert "65/65" in (cli.folder / "out/reports/ana/report.html").read_text()
    assert line("--force") == "65/65  ana"
    cli.write("limits.py", "IS_MET = False")
    assert line().startswith("5/65  ana  (was 65)")

    for package in ("lab", "router", "topologies"):
        shutil.copytree(Path(processes.PACKAGE_ROOT, package), cli.folder / "other" / package)
    cli.env["PYTHONPATH"] = str(cli.folder / "other")
    assert "graded earlier" in line()
    with open(cli.folder / "other/lab/check/kinds/ipv4/checks/arp.py", "a") as file:
        file.write("# changed\n")
    assert "graded earlier" not in line()

    shutil.rmtree(cli.folder / "class" / "bo")
    assert scores(cli.json("grade", "a.yaml", "class", "-o", "out")) == {"ana": 5}
    assert [path.name for path in (cli.folder / "out/reports").iterdir()] == ["ana"]


def test_a_killed_worker_is_tried_once_more_and_the_class_goes_on(tmp_path):
    def grade(deaths):
        with open(tmp_path / str(deaths), "a") as tries:
            is_doomed = tries.tell() < deaths
            tries.write("x")
        if is_doomed:
            os.kill(os.getpid(), signal.SIGKILL)
        return "graded"

    verdicts = dict(workers.grade_locally(grade, [("a", 5), ("b", 1), ("c", 0)], jobs=2))
    assert isinstance(verdicts.pop("a"), NoVerdict)
    assert verdicts == {"b": "graded", "c": "graded"}
    assert (tmp_path / "5").read_text() == "xx"


def test_a_check_that_raises_on_one_students_frame_costs_only_that_verdict(cli):
    raises = """
from lab.check import check

@check(cold=True)
def own(bench):
    a = bench.neighbours[0]
    bench.send(a, a.arp_request(a.router_ip))
    {2: "a reply"}[bench.expect("ARP", lambda frame: frame.is_arp).packet.op]
"""
    put(cli.folder, {"a.yaml": ASSIGNMENT, "own.py": raises})
    write_c(cli.folder / "class/ana", NO_ARP_REPLY)
    write_c(cli.folder / "class/bo", GOOD)
    done = cli("grade", "a.yaml", "class", "-o", "out", status=2)
    assert "ana  the check own is broken: own.py:8: KeyError: 1" in done.stdout
    assert "100/100  bo" in done.stdout
    assert "Grading: 0 of 2 are done." in done.stderr
    assert "no verdict and no row: ana;" in done.stderr
