"""Programs and files that were made for a release keep working.

Each folder here is named for a released commit, and holds what that commit made:
`python -m tests.released.surface FOLDER` records it. Never record an old folder again.
"""

import json
import shutil
from pathlib import Path

import pytest

from lab.grade.result_json import to_json
from lab.grade.result_store import ResultStore
from tests.released import surface

RELEASES = [path.parent for path in sorted(Path(__file__).parent.glob("*/commands.json"))]
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def differences(then, now, where=""):
    """A mapping may gain keys. All else must be as it was."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from differences(value, now.get(key, "(missing)"), f"{where}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{where}/{index}")
    elif then != now:
        yield f"{where}: was {then!r}, is {now!r}"


def test_commands_keep_their_arguments_and_ask_for_no_more(release):
    then, now = recorded(release, "commands"), surface.commands()
    assert list(differences(then, now)) == []
    added = [(name, word) for name in then for word in now[name].keys() - then[name].keys()]
    assert [(name, word) for name, word in added if now[name][word].get("required")] == []


def test_python_names_can_be_imported_and_called_as_before(release):
    for name, then in recorded(release, "python").items():
        now = surface.parameters(surface.look_up(name))
        if then is not None:
            by_place = [p[:2] for p in then if p[1] != "KEYWORD_ONLY"]
            assert [p[:2] for p in now if p[1] != "KEYWORD_ONLY"][: len(by_place)] == by_place, name
            assert {p[0] for p in then} <= {p[0] for p in now}, name
            assert {p[0] for p in now if p[2]} <= {p[0] for p in then if p[2]}, name


def test_stored_topologies_route_files_and_assignments_read_the_same(release, in_process):
    then, now = recorded(release, "files"), surface.stored_files(in_process, release / "files")
    # Each router has two equal paths to the far side of the triangle. Timing picks one.
    for routes in then["triangle.gml, simulated"].values():
        (far_side,) = (route for route in routes[:3] if route["source"] == "nrp")
        del far_side["via"], far_side["interface"]
    assert list(differences(then, now)) == []


def test_json_output_the_pages_routes_and_a_teachers_checks_stay(release, cli):
    then, now = recorded(release, "printed"), surface.printed(cli, release / "files")
    # Gradescope's specification asks this of a hidden test that counts.
    for test in then["check as JSON"]["tests"]:
        test["visibility"] = test["visibility"].replace("hidden", "after_published")
    assert list(differences(then, now)) == []


def test_stored_grading_results_open_whole(release, cli):
    shutil.copytree(release, cli.folder, dirs_exist_ok=True)
    for table in ("grades.csv", "reasons.csv"):
        (cli.folder / "results" / table).unlink()
    book, records = ResultStore(cli.folder / "results"), [*release.glob("results/results/*.json")]
    assert len(records) == 3
    for path in records:
        then, now = json.loads(path.read_text())["result"], to_json(book.load(path.stem, None))
        for old, new in zip(then.pop("outcomes"), now["outcomes"], strict=True):
            for was, finding in zip(old.pop("findings", ()), new["findings"], strict=True):
                assert was.items() <= finding.items()
            assert old.items() <= new.items()
        assert then.items() <= now.items()
    # Another version of the lab grades again, with the same seed, and keeps the old records.
    output = cli("grade", "files/graded.yaml", "class", "-o", "results").stdout
    assert f"with seed {then['seed']}" in output
    for path in records:
        kept = cli.folder / "results/results/earlier" / path.name
        assert kept.read_bytes() == path.read_bytes()
    grades = Path("results/grades.csv")
    assert (cli.folder / grades).read_bytes() == (release / grades).read_bytes()
    # The reason for lost checks is finding 1 now. The other reasons are as they were.
    then, now = (
        (top / "results/reasons.csv").read_text().splitlines() for top in (release, cli.folder)
    )
    assert [line.partition(",")[0] for line in now] == [line.partition(",")[0] for line in then]
    assert now[2:] == then[2:]
