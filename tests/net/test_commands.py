"""These tests run the `lab` command as a user types it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from lab.cli.main import cli as root
from tests.net.helpers import as_user, eventually, processes


def test_a_session(cli):
    assert cli("up", "lan").stderr == ""
    assert "already up" in cli("up", "lan", status=2).stderr
    assert "3 received" in cli("ping", "h1", "h4").stdout
    assert " r2 (10.0.1.2)" in cli("traceroute", "h3", "h4").stdout
    assert {
        "prefix": "10.0.3.0/24",
        "via": "10.0.1.2",
        "interface": "eth0",
        "distance": 1,
        "source": "nrp",
    } in cli.json("routes", "r1")
    assert "h1" in cli("arp", "r1").stdout
    cli("ping", "h1", "10.99.0.1", "-c", 1, status=1)
    assert cli.json("counters", "r1")["drops"]["no_route"] == 1
    assert "no route matches" in cli("counters", "r1").stdout
    assert "12 of 12" in cli("pingall").stdout
    with cli.popen("logs", "r1", "--follow", stdout=subprocess.PIPE, text=True) as follower:
        cli("link", "r2", "h4", "down")
        assert any("route 10.0.3.0/24 withdrawn (update from" in line for line in follower.stdout)
        follower.terminate()
    cli("wait")
    assert sum(not row["ok"] for row in cli.json("pingall", status=1)) == 6
    cli("node", "r2", "stop")
    assert "r2 was stopped; `lab node r2 start`" in cli("routes", "r2", status=1).stderr
    report = cli.json("status")
    assert [node["running"] for node in report["nodes"] if node["kind"] == "router"] == [
        True,
        False,
    ]
    assert [link["state"] for link in report["links"]] == ["up"] * 5 + ["down"]
    cli("down")
    cli("down")
    assert cli.json("status")["state"] == "down"
    assert "lab up" in cli("routes", "r1", status=2).stderr


def test_exec_and_shell_pass_everything_through(cli):
    cli.write("lab/__init__.py", "raise SystemExit('a folder of the user must not be imported')")
    cli("up", "single")
    done = cli(
        "exec",
        "h1",
        "--",
        "sh",
        "-c",
        'cat; pwd; echo "$0" >&2; exit 7',
        "a  b;$x",
        input="in\n",
        status=7,
    )
    assert (done.stdout, done.stderr) == (f"in\n{cli.folder}\n", "a  b;$x\n")
    assert cli("exec", "r1", "ls", "/sys/class/net").stdout.split() == ["eth0", "eth1", "lo"]
    assert "connected" in cli("exec", "h1", "--", "lab", "routes", "r1").stdout
    assert "1 received" in cli("shell", "h1", input="ping -c 1 h2\n").stdout
    prompt = cli("shell", input="pingall\nlink r1 h2 down\n")
    assert "0% dropped (2/2 received)" in prompt.stdout + prompt.stderr
    assert cli.json("status")["links"][1]["state"] == "down"
    with cli.popen("exec", "h1", "--", "sleep", "600") as sleeper:
        eventually(lambda: "sleep 600 " in processes(cli.name).values())
        sleeper.kill()
    eventually(lambda: "sleep 600 " not in processes(cli.name).values())
    for words, message in (
        (("exec", "h9", "true"), "no node 'h9'"),
        (("counters", "h1"), "h1 is a host"),
        (("link", "h1", "h2", "down"), "no link joins"),
        (("link", "h1", "r1", "set", "--loss", "5"), "such as 5%"),
    ):
        assert message in cli(*words, status=2).stderr


def test_awkward_names_work_and_reach_no_shell(cli):
    names = [
        "no",
        "1",
        "São Paulo",
        "student-workstation-01",
        "$(touch pwned)",
        "-rf",
        "a'b\"; touch pwned",
    ]
    quoted = ["'" + name.replace("'", "''") + "'" for name in names]
    cli.write(
        "net.yaml",
        f"hosts: [{', '.join(quoted)}]\nrouters: ['`touch pwned`']\nlinks:\n"
        + "".join(f"- [{name}, '`touch pwned`']\n" for name in quoted),
    )
    cli("up", "net.yaml")
    assert "42 of 42" in cli("pingall").stdout
    cli("ping", "São Paulo", "1", "-c", 1)
    cli("exec", "no", "--", "ping", "-c", 1, "student-workstation-01")
    cli("shell", input="nodes\n")
    assert not (cli.folder / "pwned").exists()
    assert not Path("/pwned").exists()


def test_a_mistaken_topology_starts_nothing(cli):
    cli.write("net.yaml", "hosts: [h1]\nlinks:\n  - [h1, r1]\n")
    assert (
        cli("up", "net.yaml", status=2).stderr
        == "lab: net.yaml:3: unknown node 'r1'; choose from h1\n"
    )
    assert processes(cli.name) == {}


def test_a_lab_too_large_is_refused_with_the_setting_to_raise(cli):
    done = subprocess.run(
        ["prlimit", "--nofile=200", cli.program, "up", "ring:40"],
        capture_output=True,
        text=True,
        env=cli.env,
    )
    assert done.returncode == 2
    assert "open files, and this machine has 200; raise `ulimit -Hn`" in done.stderr
    assert "MB of free memory" in cli("up", "grid:100x100", status=2).stderr


def test_doctor_passes_here_and_names_the_remedy_where_namespaces_are_forbidden(cli):
    assert all(row["ok"] for row in cli.json("doctor"))
    # A user namespace that allows no further ones, entered as an ordinary user.
    script = (
        "echo 1 > /proc/sys/user/max_user_namespaces; "
        'exec unshare --map-user=1000 --map-group=1000 "$@"'
    )
    for words in (["doctor"], ["up", "single"]):
        done = subprocess.run(
            ["unshare", "-Ur", "sh", "-c", script, "sh", cli.program, *words],
            capture_output=True,
            text=True,
            env=cli.env,
        )
        assert done.returncode == 2
        assert "run `sudo " in done.stdout + done.stderr


@pytest.mark.parametrize("name", root.list_commands(None))
def test_every_command_has_help(name):
    assert root.get_command(None, name).help


def test_an_ordinary_user_has_a_whole_lab_that_no_other_user_can_control(cli):
    def lab(*words):
        return subprocess.run(
            [*as_user(54321), cli.program, *words], capture_output=True, text=True, env=cli.env
        )

    try:
        for words in (
            "up lan",
            "link r1 h3 set --delay 1ms --rate 100mbit",
            "pingall",
            "trace h1 h3",
            "check pcom -k forward-ethernet,traceroute",
        ):
            done = lab(*words.split())
            assert done.returncode == 0, done.stdout + done.stderr
        if os.getuid() == 0:
            intruder = (
                "import socket; from multiprocessing.connection import Connection; "
                "s = socket.socket(socket.AF_UNIX);"
                f"s.connect('\\0router-lab/54321/{cli.name}'); print('connected'); "
                "c = Connection(s.fileno());"
                "c.send(('stop_router', ('r1', False))); assert s.recv(1); print('served')"
            )
            assert (
                subprocess.run(
                    [*as_user(54322), sys.executable, "-c", intruder],
                    capture_output=True,
                    text=True,
                ).stdout
                == "connected\n"
            )
            assert lab("routes", "r1").returncode == 0
    finally:
        lab("down")
    assert processes(cli.name) == {}


def test_the_router_is_a_node_class_in_a_plain_mininet_script(cli):
    script = Path(__file__).parents[2] / "docs" / "examples" / "mininet_script.py"
    shell = [
        "unshare",
        "--user",
        "--map-root-user",
        "--net",
        "--mount",
        "--pid",
        "--fork",
        "--mount-proc",
    ]
    done = subprocess.run(
        [*shell, sys.executable, script],
        capture_output=True,
        text=True,
        env={**cli.env, "PATH": f"{cli.env['PATH']}:/usr/sbin"},
        timeout=60,
    )
    assert "3 received" in done.stdout, done.stderr
    assert "ttl=62" in done.stdout


def test_a_topo_script_is_a_topology(start_lab):
    lab = start_lab(Path(__file__).parents[2] / "docs" / "examples" / "topo.py")
    assert lab.traceroute("h1", "h2") == ["r1", "r2", "h2"]


def test_tab_completion_and_suggestions(cli):
    def offered(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        output = cli(env={**cli.env, **words, "_LAB_COMPLETE": "bash_complete"}).stdout
        return [row.partition(",")[2] for row in output.split()]

    cli.write("ring-of-mine.yaml", "")
    assert offered("lab up rin") == ["ring6", "ring:", "ring-of-mine.yaml"]
    assert offered("lab check pc") == ["pcom"]
    assert offered("lab ping h") == []
    cli("up", "single")
    assert offered("lab ping h1 h") == ["h1", "h2"]
    assert offered("lab counters ") == ["r1"]
    assert offered("lab routes ") == ["h1", "h2", "r1"]
    assert "did you mean 'ping'?" in cli("pnig", status=2).stderr
