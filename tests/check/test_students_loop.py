"""These tests follow a student who runs `lab check`, debugs a mistake, and checks again."""

import contextlib
import json
import signal
import subprocess
import sys
from itertools import takewhile
from xml.etree import ElementTree

import pytest

from tests.check.faulty import SOLUTION, build_c, in_c
from tests.net.helpers import Terminal

CHECK_MY_ROUTER = ("check", "pcom", "--router", "./router")


def build(cli, name):
    """Build the C router that has the mistake with this name."""
    next(mistake for mistake in in_c.MISTAKES if mistake.name == name).build(cli.folder)


def verdicts(text):
    """Return the names of the checks that ran, in the order of their verdict lines."""
    return [line.split()[2] for line in text.splitlines() if line.startswith(("pass  ", "FAIL  "))]


def test_the_output_says_which_program_was_checked(cli):
    cli("new", ".")
    text = cli("check", "pcom", "-k", "arp-reply").stdout
    hint = "to check yours, add `--router ./router`"
    assert f"Checked: the lab's own router, not yours; {hint}" in text
    assert "Checked: ./router" in cli(*CHECK_MY_ROUTER, status=1).stdout


def test_first_stops_at_a_finding_and_failed_runs_only_what_failed(cli):
    assert "needs an earlier run" in cli(*CHECK_MY_ROUTER, "--failed", status=2).stderr
    build(cli, "no queue")
    first = cli(*CHECK_MY_ROUTER, "-k", "arp-reply,queue,echo", "--first", status=1).stdout
    assert verdicts(first) == ["arp-reply", "arp-queue"]
    assert "4 checks not run" in first
    again = cli(*CHECK_MY_ROUTER, "--failed", status=1).stdout
    assert verdicts(again) == ["arp-queue"]
    assert again.split("--seed")[1] == first.split("--seed")[1]
    build_c(cli.folder, SOLUTION.read_text())
    assert verdicts(cli(*CHECK_MY_ROUTER, "--failed").stdout) == ["arp-queue"]
    assert "None of these checks failed last time" in cli(*CHECK_MY_ROUTER, "--failed").stderr


def test_one_mistake_is_shown_once_and_findings_end_the_screen_and_begin_the_file(cli):
    build(cli, "ICMP checksum covers only its header")
    arguments = (*CHECK_MY_ROUTER, "-k", "echo-reply,time-exceeded,net-unreachable", "--seed", 3)
    screen = cli(*arguments, "--format", "json", "-o", "out.json", status=1).stdout
    summary = json.loads((cli.folder / "out.json").read_text())["output"]
    assert summary.startswith("1. Start here. This explains 3 lost checks, 9 points")
    assert screen.endswith(summary)
    assert screen.count("Steps:") == 1
    cli(*arguments, "-o", "out.txt", status=1)
    assert (cli.folder / "out.txt").read_text().startswith(summary)


def test_the_list_can_be_json_and_junit_has_times(cli):
    listed = json.loads(cli("check", "pcom", "--list", "--format", "json").stdout)
    assert sum(row["points"] for row in listed) == 100
    suite = ElementTree.fromstring(
        cli("check", "pcom", "-k", "arp-reply", "--format", "junit").stdout
    )
    assert float(suite.get("time")) == float(suite.find("testcase").get("time")) > 0


def test_sanitizers_name_the_line_and_change_no_score(cli):
    source = SOLUTION.read_text().replace(
        "ip->ttl--;",
        "free(route = memcpy(malloc(16), route, 16));\n(void)*(volatile int "
        "*)&route->interface;\nroute = lookup(ip->destination); ip->ttl--;",
    )
    line = source[: source.index("(void)*(volatile")].count("\n") + 1
    build_c(cli.folder, source)
    before = (cli.folder / "router").read_bytes()
    text = " ".join(cli(*CHECK_MY_ROUTER, "-k", "arp-queue", "--sanitize").stdout.split())
    assert f"heap-use-after-free in handle_ip (router.c:{line})" in text
    assert (cli.folder / "router").read_bytes() == before


def test_a_class_report_has_the_line_of_a_crash(cli):
    mistake = next(m for m in in_c.MISTAKES if m.name == "null pointer at the head")
    mistake.build(cli.folder / "class" / "ana")
    cli.write("a.yaml", "topology: pcom\ntable: pcom\nchecks: {arp-queue-neighbours: 1}")
    cli("grade", "a.yaml", "class", "-o", "out")
    report = " ".join((cli.folder / "out/reports/ana/report.txt").read_text().split())
    assert "AddressSanitizer finds a bad pointer in release (router.c:" in report


def test_gdb_stops_at_a_breakpoint_and_the_check_waits(cli):
    build_c(cli.folder, SOLUTION.read_text())
    subprocess.run(["make", "-s", "clean", "router", "CFLAGS=-g"], cwd=cli.folder, check=True)
    with contextlib.closing(Terminal(cli)) as terminal:
        command = "lab check pcom -k arp-reply --debug --router 'gdb -q -nx --args ./router'\n"
        terminal.type(command, "(gdb) ")
        terminal.type("break handle_arp\n", "(gdb) ")
        terminal.type("run\n", "Breakpoint 1, ")
        terminal.type("shell sleep 1; echo $((6*7))\n", "42")  # longer than a check waits
        terminal.type("delete 1\ncontinue\n", "The check is over")
        terminal.type("\x03", "SIGINT")
        terminal.type("kill\ny\nquit\n", "4/4    arp-reply")


def test_a_python_router_can_use_breakpoint_and_an_active_virtualenv(cli, tmp_path_factory):
    venv = tmp_path_factory.mktemp("elsewhere") / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    next(venv.glob("lib/*/site-packages")).joinpath("only_here.py").write_text("WORD = 'found it'")
    cli.env |= {"VIRTUAL_ENV": str(venv), "PATH": f"{venv}/bin:{cli.env['PATH']}"}
    cli("new", ".")
    starter = (cli.folder / "router").read_text()
    cli.write(
        "router", starter.replace("import sys", "import sys, only_here; print(only_here.WORD)")
    )
    assert "found it" in cli(*CHECK_MY_ROUTER, status=1).stdout
    cli.write("router", starter.replace("    print(", "    breakpoint()\n    print("))
    with contextlib.closing(Terminal(cli)) as terminal:
        terminal.type(f"lab {' '.join(CHECK_MY_ROUTER)} -k arp-reply --debug\n", "(Pdb) ")
        terminal.type("p len(frame) * 2\n", "84")
        terminal.type("quit\n", "0/4    arp-reply")


@pytest.mark.parametrize("arguments", [(), ("-k", "arp"), ("-k", "ping")])
def test_debug_takes_one_check_of_one_router(cli, arguments):
    assert "--debug" in cli("check", "pcom", "--debug", *arguments, status=2).stderr


def test_checks_that_fail_with_the_same_message_make_one_finding(cli):
    own = "".join(
        f"@check()\ndef {name}(bench):\n    raise Failure('{problem}', 'a rule')\n"
        for name, problem in (("one", "this"), ("two", "this"), ("three", "that"))
    )
    cli.write("own.py", f"from lab.check import Failure, check\n{own}")
    cli.write("own.yaml", "topology: pcom\nscripts: [own.py]\nchecks: {one: 1, two: 1, three: 1}")
    report = cli("check", "own.yaml", status=1).stdout
    assert "1. Start here. This explains 2 lost checks, 2 points: one, two" in report
    assert "2. This explains 1 lost check, 1 point: three" in report


def test_a_teachers_check_gets_its_shortest_case(cli):
    script = """
from lab.check import check

@check()
def marks(bench):
    a, b, _ = bench.three()
    for tos in (0, 0, 8, 0, 0, 16):
        bench.send(a, bench.udp(a, b, tos=tos))
        frame = bench.expect("the packet", lambda frame: frame.is_ip, on=b)
    frame.compare({"IP.tos": 17}, cause="add 1 to the mark")
"""
    cli.write("own.py", script)
    cli.write("own.yaml", "topology: pcom\nscripts: [own.py]\nchecks: {marks: 1}")
    finding = cli("check", "own.yaml", status=1).stdout.partition("1. Start here")[2]
    assert "The shortest case that fails has 1 step" in finding
    assert "Add 1 to the mark." in finding


def test_watch_builds_and_checks_on_each_save_with_failed_checks_first(cli):
    build(cli, "TTL lowered twice")
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with cli.popen(*CHECK_MY_ROUTER, "-k", "arp-reply,ttl-decrement", "--watch", **output) as watch:

        def next_run():
            return "".join(takewhile(lambda line: not line.startswith("Waiting"), watch.stdout))

        try:
            assert verdicts(next_run()) == ["arp-reply", "ttl-decrement"]
            cli.write("router.c", "this is not C")
            assert "The build failed, so nothing was checked." in next_run()
            cli.write("router.c", SOLUTION.read_text())
            fixed = next_run()
        finally:
            watch.send_signal(signal.SIGINT)
    assert verdicts(fixed) == ["ttl-decrement", "arp-reply"]
    assert "Score: 6/6" in fixed


def test_the_sanitizer_names_a_line_in_a_subfolder_within_the_crashs_finding(cli):
    cli.write("lib/poke.h", "static void poke(void)\n{\n    *(volatile int *)8 = 1;\n}\n")
    source = SOLUTION.read_text().replace("ip->ttl--;", "poke();")
    build_c(cli.folder, f'#include "lib/poke.h"\n{source}')
    text = cli(*CHECK_MY_ROUTER, "-k", "ttl-decrement", "--sanitize", status=1).stdout
    first = " ".join(text.partition("1. Start here")[2].split("\n\n")[0].split())
    assert "a bad pointer in poke (lib/poke.h:3), called from handle_ip" in first
