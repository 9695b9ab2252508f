"""A router that never stops gets a finding, and holds nobody up."""

import sys

from lab.check.harness import device
from lab.check.kinds.ipv4.model.router import RouterModel
from lab.check.run import outcomes
from lab.net.channel.calls import ExitKind, ResourceLimits
from lab.net.programs.process import run_job
from tests.check import in_memory
from tests.check.faulty import SOLUTION, build_c, in_c, write_c

ASKS_WITHOUT_END = next(m for m in in_c.MISTAKES if m.name == "asks without end")
EMPTY_FRAGMENTS = (
    "    transmit(frame, length, route);\n}",
    "    while (length > 1000) frame[20] = 0x20, frame[16] = 0, frame[17] = 20, "
    "transmit(frame, 34, route);\n    transmit(frame, length, route);\n}",
)


def test_a_class_is_graded_although_one_router_asks_without_end(cli):
    write_c(cli.folder / "class/ana", ASKS_WITHOUT_END.source())
    write_c(cli.folder / "class/bo", SOLUTION.read_text())
    cli.write("a.yaml", "topology: pcom\ntable: pcom\nchecks: {arp-reply: 1, arp-queue: 2}")
    cli("grade", "a.yaml", "class", "-o", "out")
    rows = (cli.folder / "out/grades.csv").read_text().splitlines()[1:]
    assert [row.split(",")[:2] for row in rows] == [["ana", "1"], ["bo", "3"]]
    assert "without end" in (cli.folder / "out/reports/ana/report.txt").read_text()


def test_empty_fragments_for_ever_get_a_finding(cli):
    build_c(cli.folder, SOLUTION.read_text().replace(*EMPTY_FRAGMENTS))
    report = cli("check", "ipv4", "--router", "./router", "-k", "refragmentation", status=1).stdout
    assert "without end" in " ".join(report.partition("1. Start here")[2].split())


def test_after_the_bound_on_a_submission_the_other_checks_do_not_run(monkeypatch):
    monkeypatch.setattr(outcomes, "MAX_FRAMES", 50)
    result = in_memory.check_model("pcom", [])
    assert [result.outcomes[0].passed, result.outcomes[-1].passed] == [True, False]
    assert (
        "sent over 50 frames, so the checks after that did not run" in in_memory.blocks(result)[0]
    )


def test_a_process_has_a_bound_on_processor_time(monkeypatch):
    monkeypatch.setattr(device, "slowdown_factor", lambda: 1)
    over = property(lambda model: device.MAX_CPU_SECONDS + 1 if model.queue[2:] else 0)
    monkeypatch.setattr(RouterModel, "cpu_seconds", over)
    result = in_memory.check_model("pcom", [])
    assert "arp-queue" in in_memory.failed(result)
    assert "more than 100 s of CPU time" in in_memory.blocks(result)[0]


def test_the_limit_on_memory_holds_for_a_program_that_closes_its_output():
    eat = "from os import *; close(1); close(2); a = urandom(10**8); import time; time.sleep(60)"
    ending, _ = run_job([sys.executable, "-c", eat], ResourceLimits(50 << 20, 1 << 20), 50)
    assert ending.kind is ExitKind.OVER_LIMIT
