"""These tests run the command `lab sim`."""

import subprocess
import sys


def test_a_run_is_repeated_by_its_seed(cli):
    words = ("sim", "abilene", "--loss", "10%", "--cut", "denver", "Kansas City", "--seed")
    assert cli.json(*words, 1) == cli.json(*words, 1) != cli.json(*words, 2)


def test_it_reports_each_failure_and_the_tables_after_it(cli):
    report = cli.json("sim", "ring6", "--down", "r1", "r2", "--cut", "r4", "r5", "--table", "r1")
    start, down, cut = report["phases"]
    assert start["frames"] > 12
    assert 0.1 < down["seconds"] < 0.2
    assert 2.5 < cut["seconds"] < 4
    routes = {route["prefix"]: route for route in report["tables"]["r1"]}
    assert routes["10.0.5.0/24"] == {
        "prefix": "10.0.5.0/24",
        "via": "10.0.12.1",
        "interface": "eth2",
        "distance": 2,
        "source": "nrp",
    }
    assert "10.0.2.0/24" not in routes


def test_it_loads_nothing_that_needs_linux():
    blocked = (
        "import sys; sys.modules.update(dict.fromkeys(['mininet', 'lab.net', 'router.linux', "
        "'fcntl', 'resource']))"
    )
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            f"{blocked}; from lab.cli.main import main; main()",
            "sim",
            "single",
        ],
        capture_output=True,
        text=True,
    )
    assert "start: settled" in done.stdout, done.stderr
