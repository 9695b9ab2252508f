"""These tests read exercise files, and write their folders. They start no lab."""

import pytest

from lab.exercise import reader

ROUTES = reader.built_in_paths()["static-routes"]
FAULTS = reader.built_in_paths()["troubleshoot"]


def test_an_id_always_gives_the_same_variant_and_other_ids_give_others():
    first_subnet = reader.load(ROUTES, " ADA ").topology.node("pc1").interfaces[0].address
    assert str(first_subnet) == "10.220.9.2/24"
    exercises = [reader.load(ROUTES, str(number)) for number in range(30)]
    assert len({exercise.network_text for exercise in exercises}) == 30


def test_a_backslash_keeps_a_text_from_being_a_variable(tmp_path):
    (tmp_path / "e.yaml").write_text(ROUTES.read_text().replace("Add the routes.", r"\<b>Go"))
    assert "subnet. <b>Go" in reader.load(tmp_path / "e.yaml", "1").task


def test_each_variant_has_one_fault_of_each_group_and_every_fault_is_used():
    exercises = [reader.load(FAULTS, str(number)) for number in range(30)]
    assert {sum(exercise.faults.values()) for exercise in exercises} == {2}
    assert all(any(each.faults[fault] for each in exercises) for fault in exercises[0].faults)
    assert all(exercise.start != exercise.solution for exercise in exercises)


def test_the_ids_that_prove_chooses_have_each_pair_of_faults_and_both_ends_of_a_range():
    ids = reader.ids_for_every_choice(FAULTS)
    exercises = [reader.load(FAULTS, each) for each in ids]
    assert len({tuple(exercise.faults.values()) for exercise in exercises}) == 4 * 3
    solutions = "".join(exercise.solution["pc1.startup"] for exercise in exercises)
    assert " 10.16." in solutions
    assert " 10.250." in solutions
    assert len(ids) < 20


@pytest.mark.parametrize("name", reader.built_in_paths())
def test_the_handout_has_the_same_variants_but_no_solution(in_process, name):
    in_process("handout", name, "-o", "out")
    ours = reader.load(reader.find(name), "7")
    theirs = reader.load(in_process.folder / "out" / f"{name}.yaml", "7")
    assert theirs.solution is None
    assert (theirs.network_text, theirs.start, theirs.task) == (
        ours.network_text,
        ours.start,
        ours.task,
    )
    in_process("new", "work", "--assignment", f"out/{name}.yaml", "--variant", "7")
    assert "<" not in (in_process.folder / "work" / "README.md").read_text()
    in_process("validate", "work")


@pytest.mark.parametrize(
    ("path", "old", "new", "says"),
    [
        (ROUTES, "n: 16..250", "n: 16-250", "such as 1..200"),
        (ROUTES, "a b c: 1..99", "a b c: 1..2", "3 variables need"),
        (ROUTES, "pc1: ip route add default via 10.<n>", "pc1: 10.<m>", "no variable 'm'"),
        (ROUTES, "20, node: pc2, reaches: pc3", "20, node: pc2, reaches: pc9", "no node 'pc9'"),
        (ROUTES, "20, node: pc2, reaches: pc3", "20, node: pc2", "exactly one of the keys"),
        (ROUTES, "{points: 10, node: r3,", "{node: r3,", "has no `points`"),
        (ROUTES, "at_most_routes: 2", "at_most_routes: 2, port: 1", "unknown key 'port'"),
        (ROUTES, "down: [r1, r2]", "down: [r1, pc2]", "r1 and pc2"),
        (ROUTES, "needs: [pc1-pc2]", "needs: [few-routes]", "comes before"),
        (ROUTES, "20, node: pc1, reaches: pc2}", "1, node: pc1, does_not_reach: pc2}", "dead"),
        (ROUTES, "{points: 10, node: r3,", "{points: <a>, node: r3,", "cannot have a variable"),
        (ROUTES, "path: [r1, r2]", "path: [r1, r2], port: 1", "`port` does not work with `path`"),
        (ROUTES, "path: [r1, r2]", "url: 'ftp://a/'", "expected a URL"),
        (ROUTES, "path: [r1, r2]", "name: a..b", "DNS cannot ask"),
        (ROUTES, "  pc3: ip route", "  pc3/../x: ip route", "expected a path"),
        (ROUTES, "ends: [r2, r3]", "ends: [r2, r9]", "r9"),
        (FAULTS, "replace: .2/24", "replace: .3/24", "must have '.3/24' once"),
    ],
)
def test_a_mistake_in_the_file_is_named_with_its_line(in_process, path, old, new, says):
    text = path.read_text()
    assert text.count(old) == 1
    in_process.write("mine.yaml", text.replace(old, new))
    error = in_process("new", "w", "--assignment", "mine.yaml", "--variant", "1", status=2).stderr
    assert f"mine.yaml:{text[: text.index(old)].count(chr(10)) + 1}: " in error
    assert says in error
    assert not (in_process.folder / "w").exists()


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("check static-routes", "lab new DIR --assignment static-routes --variant ID"),
        ("check static-routes --router x", "--router does not work with an exercise"),
        ("new w --assignment pcom --variant 1", "or one of bgp-policy, dhcp-dns"),
        ("grade static-routes . -o g --no-sandbox", "--no-sandbox does not work with an exercise"),
        ("autograder static-routes -o a.zip", "needs namespaces"),
        ("prove pcom", "is no exercise"),
    ],
)
def test_a_wrong_command_is_named(in_process, command, says):
    assert says in in_process(*command.split(), status=2).stderr
