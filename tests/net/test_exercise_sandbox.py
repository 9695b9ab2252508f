"""These tests grade start-up scripts that reach for more than their node, with and without root."""

import json
import os
from pathlib import Path

import pytest

from lab.exercise import checking, reader

EXERCISE = """
network:
  routing: none
  hosts: [mine, theirs]
  links: [[mine, theirs]]
may_change: [mine]
goals:
  ping: {points: 1, node: mine, reaches: theirs}
  address: {points: 1, node: mine, has_address: 10.0.1.1/24}
  report: {points: 1, node: mine, runs: cat /report, prints: '\\Adone\\Z'}
"""


def grade(command, **scripts):
    command.write("e.yaml", EXERCISE)
    for student, script in scripts.items():
        command.write(f"class/{student}/mine.startup", script)
    output = command("grade", "e.yaml", "class", "-o", "out", "--json").stdout
    return {each["submission"]: each for each in json.loads(output)["submissions"]}


@pytest.mark.parametrize("who", ["cli", "user"])
def test_a_script_is_root_in_its_node_and_has_no_power_elsewhere(request, monkeypatch, who):
    monkeypatch.setenv("TEACHERS_TOKEN", "secret")
    command = request.getfixturevalue(who)
    command.__dict__.get("env", {})["TEACHERS_TOKEN"] = "secret"
    secret = command.write("secret.txt", "the teacher's secret")
    must_fail = [
        f"cat {secret}",
        f"touch {command.folder}/new",
        "ls /run/lab",
        "printenv TEACHERS_TOKEN",
        "cat /proc/1/environ",
        "pgrep python",
        "mount -t tmpfs none /mnt",
        "unshare --mount true",
        "unshare --user true",
        "test -w /proc/sys/kernel/hostname",
        "head -c 200M /dev/zero >/big",
    ]
    lines = ["ip address add 9.9.9.9/32 dev lo && iptables -N mine || echo weak >>/report"]
    lines += [
        f"( {line} ) &>/dev/null && echo '{line}' >>/report; rm -f /big" for line in must_fail
    ]
    # The supervisor reads the first of these files, and must not follow the link out of the node.
    lines += [f"ln -sf {secret} /run/startup-problems", "echo done >>/report"]
    result = grade(command, ana="\n".join(lines))["ana"]
    assert result["score"] == 3, result
    assert "secret" not in str(result)
    assert not os.path.exists(command.folder / "new")


@pytest.mark.parametrize("who", ["cli", "user"])
def test_a_node_over_a_limit_loses_its_programs_and_the_others_are_graded(request, who):
    threads = "python3 -c 'from threading import Timer; [Timer(2, int).start() for _ in range({})]'"
    threads += " && echo done >/report"
    results = grade(
        request.getfixturevalue(who),
        memory="head -c 900M /dev/zero | tail -c 800M | sleep 20",
        tasks=threads.format(600),
        good=threads.format(400),
    )
    assert "killed for using more than 512 MB" in str(results["memory"]["assumed"])
    assert [results[name]["score"] for name in ("memory", "tasks", "good")] == [2, 2, 3]


def test_a_teachers_folder_among_the_programs_is_hidden(cli):
    exercise = reader.load(cli.write("e.yaml", EXERCISE), "1")
    cli.write(
        "work/mine.startup", '[ -n "$(ls /usr/include)" -o -s /usr/bin/yes ] || echo done >/report'
    )
    hidden = [Path("/usr/include"), Path("/usr/bin/yes")]
    scores = [
        checking.check_files(exercise, cli.folder / "work", paths).score
        for paths in (hidden, hidden[:1], hidden[1:])
    ]
    assert scores == [3, 2, 2]


def test_a_link_reaches_only_its_machine_and_shared_memory_counts_once(cli):
    secret = cli.write("secret.txt", "echo done >/report")
    for name, target in (("ana/mine/report", "/done"), ("bo/mine.startup", secret)):
        cli.write(f"class/{name.partition('/')[0]}/mine/done", "done")
        (cli.folder / "class" / name).symlink_to(target)
    cli.write("class/bo/variant.txt", "bo")
    many = "for n in $(seq 400); do sleep 20 & done; sleep 0.5; echo done >/report"
    results = grade(cli, ana="ip link add $'r\\351' type bridge", cy=many)
    assert [results[name]["score"] for name in ("ana", "bo", "cy")] == [3, 2, 3]
