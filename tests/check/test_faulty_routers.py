"""The checker is sharp: each mistake is caught by its own check, and costs nothing unrelated."""

import json

import pytest

from lab.check.checks import BUILT_IN
from tests.check.faulty import in_c, in_python

MISTAKES = in_c.MISTAKES + in_python.MISTAKES
SAMPLE = {"queued with the old header", "incremental update loses the carry", "no route crashes"}


def test_every_mistake_still_fits_the_code_that_it_patches():
    assert len(MISTAKES) >= 40
    for mistake in MISTAKES:
        assert mistake.new in mistake.source()
        assert {mistake.caught_by, *mistake.also_costs.split()} <= BUILT_IN.keys()


@pytest.mark.parametrize(
    "mistake",
    [
        pytest.param(m, id=m.name, marks=[] if m.name in SAMPLE else pytest.mark.slow)
        for m in MISTAKES
    ],
)
def test_a_mistake_costs_its_own_check_and_no_unrelated_one(cli, mistake):
    mistake.build(cli.folder)
    done = cli(
        "check",
        mistake.assignment,
        "--router",
        "./router",
        "--format",
        "json",
        "--seed",
        1,
        status=1,
    )
    failed = {
        t["name"]: t["output"] for t in json.loads(done.stdout)["tests"] if t["status"] == "failed"
    }
    assert mistake.caught_by in failed, list(failed)
    unrelated = failed.keys() - {mistake.caught_by, *mistake.also_costs.split()}
    assert not unrelated, f"{sorted(unrelated)}\n{failed[min(unrelated)]}"
