"""These tests cover the assignments `sr`, `cs640` and `rip`.

A correct solution must get full marks, and the report must name each mistake that is put into it.
"""

import csv
import json
import re

import pytest

from lab.check import assignment
from tests.check import in_memory
from tests.check.both_ways import check_both_ways
from tests.courses import solutions
from tests.courses.solutions import BIRD, RIP_MISTAKES, SLIPS

QUICK_TIMERS = {"update": 2, "timeout": 6, "triggered": 0.5}


def check(cli, *arguments, status, both_ways=False, by_chance=()):
    """Run `lab check`. Return the failed checks, the first finding on one line, and the report."""
    if both_ways:
        report = check_both_ways(cli, *arguments, status=status, by_chance=by_chance)
    else:
        report = json.loads(
            cli("check", *arguments, "--format=json", "--seed=1", status=None).stdout
        )
    failed = {test["name"] for test in report["tests"] if test["status"] == "failed"}
    assert bool(failed) == bool(status), report["output"]
    first_finding = report["output"].split("\n\n")[0]
    return failed, " ".join(first_finding.split()), report


def rip_with(cli, timers):
    """Write a copy of the assignment `rip` that has these timers."""
    text = assignment.find("rip").read_text()
    return cli.write("quick.yaml", re.sub(r"(?m)^rip: .*", f"rip: {timers}", text))


@pytest.mark.slow
def test_no_quirk_of_srs_starter_code_costs_a_point(cli):
    solutions.build("sr", cli.folder, *solutions.STARTERS_HABITS)
    check(cli, "sr", status=0, both_ways=True)


def some_checks_of(cli, name, *checks):
    """Write a copy of a built-in assignment with only these checks, which share 100 points."""
    top = assignment.find(name).read_text().partition("checks:")[0]
    points = dict.fromkeys(checks, 100 // len(checks))
    return cli.write(
        "few.yaml", re.sub(r"(?m)^optional:.*\n( .*\n)*", "", top) + f"checks: {points}"
    )


@pytest.mark.parametrize("all_checks", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_grade_sr_finds_the_sources_and_builds_them_again(cli, all_checks):
    solutions.write_sr(cli.folder / "class/ana/router")
    cli.write("class/ana/router/sr", "#!/bin/sh\necho stale\n")
    for copy in ("old", "new"):
        solutions.write_sr(cli.folder / "class/bo" / copy)
    task = "sr" if all_checks else some_checks_of(cli, "sr", "arp-reply", "ping")
    cli("grade", task, "class", "-o", "out")
    rows = [*csv.reader((cli.folder / "out/grades.csv").read_text().splitlines())][1:]
    report = (cli.folder / "out/reports/ana/report.txt").read_text()
    assert [row[:2] for row in rows] == [["ana", "100"], ["bo", "0"]], report
    assert "More than one Makefile" in (cli.folder / "out/reports/bo/report.txt").read_text()


@pytest.mark.parametrize("all_checks", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_cs640_runs_java_in_the_sandbox_and_has_an_optional_part(cli, all_checks):
    solutions.write_java(cli.folder / "class/ana")
    cli.write(f"class/ana/{solutions.JAVA.replace('Main', '._Main')}", "\0\5")
    if all_checks:
        arguments, score = ["cs640", "--with", "icmp"], "150/150"
    else:
        arguments, score = [some_checks_of(cli, "cs640", "ttl-decrement", "ping")], "100/100"
    assert score in cli("grade", *arguments, "class", "-o", "out").stdout
    listed = json.loads(cli("check", "cs640", "--list", "--format", "json").stdout)
    assert sum(item["points"] for item in listed) == 100
    assert "no optional part 'nat'" in cli("check", "cs640", "--with", "nat", status=2).stderr


def test_the_solution_in_c_gets_full_marks_on_sr_in_memory(tmp_path):
    result = in_memory.check("sr", in_memory.in_sr(tmp_path, solutions.patched("sr.c", [])))
    assert (result.passed, in_memory.blocks(result)) == (True, [])


def test_the_builtin_router_gets_full_marks_on_rip(cli):
    assert check(cli, rip_with(cli, QUICK_TIMERS), status=0)[2]["score"] == 100


def test_bird_gets_full_marks_on_the_standard(cli):
    cli.write("bird.conf", BIRD)
    cli.write("bird", "#!/bin/sh\nexec bird -f -c bird.conf -s /tmp/bird.$$\n")
    standard = [i.check.name for i in assignment.load("rip").items if i.part == "The standard"]
    quick = rip_with(cli, {"update": 3, "timeout": 9, "triggered": 1.5})
    arguments = ("--router", "./bird", "--via", "linux", "-k", ",".join(standard))
    assert check(cli, quick, *arguments, status=0)[2]["score"] == 40


@pytest.mark.slow
def test_the_builtin_router_gets_full_marks_on_rip_with_the_courses_timers(cli):
    check(cli, "rip", status=0)


def mistakes_in(name):
    return [
        pytest.param(mistake, id=mistake.name) for mistake in SLIPS if mistake.assignment == name
    ]


@pytest.mark.parametrize("mistake", mistakes_in("sr"))
def test_a_mistake_in_sr_is_named_in_memory(tmp_path, mistake):
    program = in_memory.in_sr(tmp_path, solutions.patched("sr.c", [(mistake.old, mistake.new)]))
    result = in_memory.check("sr", program)
    assert in_memory.failed(result) == set(mistake.costs.split())
    assert re.search(mistake.says, in_memory.blocks(result)[0])


@pytest.mark.parametrize("mistake", mistakes_in("cs640")[::4])
def test_a_mistake_in_java_is_named(cli, mistake):
    """Java does not run in memory, so this is a sample, and only one check is run for each."""
    solutions.build("cs640", cli.folder, (mistake.old, mistake.new))
    arguments = (
        ["--with", "arp", "-k", mistake.costs.split()[0]] if mistake.costs else ["--without", "end"]
    )
    first = check(cli, "cs640", *arguments, status=1 if mistake.costs else 0)[1]
    assert re.search(mistake.says, first)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mistake", SLIPS, ids=lambda mistake: f"{mistake.assignment}: {mistake.name}"
)
def test_a_mistake_is_named_first_and_costs_only_its_checks(cli, mistake):
    solutions.build(mistake.assignment, cli.folder, (mistake.old, mistake.new))
    parts = ["--with", "arp"] if mistake.assignment == "cs640" else []
    status = 1 if mistake.costs else 0
    failed, first, report = check(cli, mistake.assignment, *parts, status=status, both_ways=True)
    assert failed == set(mistake.costs.split()), report["output"]
    assert re.search(mistake.says, first), report["output"]


@pytest.mark.slow
@pytest.mark.parametrize("mistake", RIP_MISTAKES, ids=lambda mistake: mistake.name)
def test_a_mistake_in_rip_is_caught(cli, mistake):
    mistake.build(cli.folder)
    options = " ".join(f"--rip-option={name}={value}" for name, value in QUICK_TIMERS.items())
    router = f"sh -c './router \"$@\" --rip {options}' router"
    # In a triangle, either of two routes may arrive first.
    by_chance = ["rip-triangle", "rip-heal"] if mistake.name == "keeps the first route" else []
    arguments = (rip_with(cli, QUICK_TIMERS), "--router", router)
    failed, first, report = check(cli, *arguments, status=1, both_ways=True, by_chance=by_chance)
    assert {mistake.caught_by} <= failed <= {mistake.caught_by, *mistake.also_costs.split()}, (
        report["output"]
    )
    assert re.search(mistake.says, first), report["output"]
    if mistake.name == "a wrong UDP checksum":
        assert failed >= set(mistake.also_costs.split())
