"""Checking a router in C or Python on the backend in memory, where a wait costs no time."""

import gc
import importlib
import importlib.util
import math
import signal
import struct
import subprocess
import sys
import types
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from socket import inet_aton

from lab.check import assignment
from lab.check.harness.backends.memory import MemoryBackend
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.trace import Send, SetCarrier, Start, Terminate
from lab.check.reports import findings
from lab.check.run.runner import GC_THRESHOLD, Job, Runner
from lab.net.channel.calls import ExitKind, ExitReason
from tests.check.faulty import STARTERS

HEAVY = ("large-table", "lookup-speed", "thousand-packets", "error-rate-limit")
HEAD, VNS_HEAD = struct.Struct("ii"), struct.Struct("!II")
load = cache(assignment.load)
gc.freeze()  # or each collection would walk through all that is imported
gc.set_threshold(GC_THRESHOLD)


class InC:
    exit_reason, hangs, cpu_seconds, next_tick = None, False, 0.0, math.inf

    def __init__(self, program, _topology, node, setup):
        self.names = [interface.name for interface in node.interfaces]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([program], stderr=subprocess.DEVNULL, **pipes)
        routes = [line.split() for line in setup.table_text.splitlines()]
        self.start = b"".join(
            [
                HEAD.pack(len(self.names), len(routes)),
                *(
                    i.to_port().mac + i.ip.packed + i.address.netmask.packed
                    for i in node.interfaces
                ),
                *(b"".join(map(inet_aton, r[:3])) + struct.pack("i", int(r[3])) for r in routes),
            ]
        )

    def __del__(self):
        with self.process:
            self.process.kill()

    def run(self, step, _now):
        if isinstance(step, Send):
            message = HEAD.pack(self.names.index(step.interface), len(step.data)) + step.data
        elif isinstance(step, Start):
            message = self.start
        else:
            return
        self.process.stdin.write(message)
        self.process.stdin.flush()
        for _ in range(20_000):
            if not (head := self.process.stdout.read(HEAD.size)):
                return self.note_end(self.process.wait())
            index, length = HEAD.unpack(head)
            if index < 0:
                return
            yield self.names[index], self.process.stdout.read(length)
        self.hangs = True

    def note_end(self, status):
        if status == -signal.SIGVTALRM:
            self.hangs = True
        elif status < 0:
            text = f"was killed by {signal.Signals(-status).name}"
            self.exit_reason = ExitReason(ExitKind.SIGNAL, text, -status)
        else:
            self.exit_reason = ExitReason(ExitKind.EXITED, f"exited with status {status}", status)


class InSr(InC):
    """The answer to `sr`, which speaks VNS."""

    def __init__(self, program, _topology, node, setup):
        lines = (line.split() for line in setup.table_text.splitlines())
        table = program.with_name(f"rtable-{node.name}")
        table.write_text(
            "".join(f"{' '.join(r[:3])} {node.interfaces[int(r[3])].name}\n" for r in lines)
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([program, "-r", table], **pipes)
        self.process.stdout.read(VNS_HEAD.size)
        self.hardware = b"".join(
            struct.pack("!I32sI32sI32s", 1, i.name.encode(), 32, i.to_port().mac, 64, i.ip.packed)
            for i in node.interfaces
        )

    def run(self, step, now):
        self.next_tick, message = now + 0.1, b""
        if isinstance(step, Send):
            body = step.interface.encode().ljust(16, b"\0") + step.data
            message = VNS_HEAD.pack(8 + len(body), 4) + body
        elif isinstance(step, Start):
            message = VNS_HEAD.pack(8 + len(self.hardware), 16) + self.hardware
        seconds = divmod(int((now + 100) * 1e9), 10**9)
        self.process.stdin.write(struct.pack("3q", *seconds, bool(message)) + message)
        self.process.stdin.flush()
        while (head := self.process.stdout.read(VNS_HEAD.size)) and any(head):
            body = self.process.stdout.read(VNS_HEAD.unpack(head)[0] - 8)
            yield body[:16].rstrip(b"\0").decode(), body[16:]
        if not head:
            self.note_end(self.process.wait())


class InPython:
    exit_reason, hangs, cpu_seconds, router = None, False, 0.0, None

    def __init__(self, modules, topology, node, setup):
        self.modules, self.table = modules, setup.table_text
        self.rip = topology.rip if node.speaks_rip else None
        self.ports = {i.name: i.to_port() for i in node.interfaces}

    @property
    def next_tick(self):
        return self.router.next_tick

    def run(self, step, now):
        try:
            self.handle(step, now)
        except Exception:
            self.exit_reason = ExitReason(ExitKind.EXITED, "exited with status 1", 1)
        frames, self.router.output.frames = self.router.output.frames, []
        self.router.output.take_log()
        return [(port.name, frame) for port, frame, _ in frames]

    def handle(self, step, now):
        if isinstance(step, Start):
            core, routefile, port, settings = self.modules
            for name, p in self.ports.items():
                self.ports[name] = port.Port(name, p.mac, *p.addresses[0], p.mtu)
            ports = list(self.ports.values())
            static = routefile.parse(enumerate(self.table.splitlines(), 1), ports, "table")[0]
            nrp = None if self.rip or self.table else settings.NrpSettings()
            self.router = core.Router(ports, static, nrp, now, 0, self.rip)
        elif isinstance(step, Send):
            self.router.receive(self.ports[step.interface], step.data, now)
        elif isinstance(step, SetCarrier):
            self.router.set_carrier(self.ports[step.interface], step.up, now)
        elif isinstance(step, Terminate):
            self.router.stop()
        if self.router.next_tick <= now:
            self.router.tick(now)


def in_c(folder, source):
    (folder / "router.c").write_text(source)
    net = Path(__file__).with_name("net_on_pipes.c")
    command = ["cc", "-w", f"-I{STARTERS / 'c'}", "-o", "router", "router.c", net]
    subprocess.run(command, cwd=folder, check=True)
    return partial(InC, folder / "router")


def in_sr(folder, source):
    (folder / "sr.c").write_text(source)
    pipes = Path(__file__).parents[1] / "courses" / "sr_on_pipes.h"
    subprocess.run(["cc", "-w", "-include", pipes, "-o", "sr", "sr.c"], cwd=folder, check=True)
    return partial(InSr, folder / "sr")


def in_python(file="", source=""):
    """Import the package `router` once more, with other text in one of its files."""
    usual = {name: module for name, module in sys.modules.items() if name.split(".")[0] == "router"}
    patched = f"router.{file.removesuffix('.py').replace('/', '.')}"

    class Loader(importlib.machinery.SourceFileLoader):
        def get_code(self, _name):
            return compile(source, self.path, "exec")

    def find_spec(name, path, _target=None):
        if name == patched:
            spec = importlib.machinery.PathFinder.find_spec(name, path)
            spec.loader = Loader(name, spec.origin)
            return spec

    finder = types.SimpleNamespace(find_spec=find_spec)
    sys.meta_path.insert(0, finder)
    try:
        for name in usual:
            del sys.modules[name]
        names = ("core", "routefile", "port", "nrp.settings")
        return partial(InPython, [importlib.import_module(f"router.{name}") for name in names])
    finally:
        sys.meta_path.remove(finder)
        for name in [name for name in sys.modules if name.split(".")[0] == "router"]:
            del sys.modules[name]
        sys.modules.update(usual)


def program_of(mistake, folder):
    return (
        in_python(mistake.file, mistake.source())
        if mistake.file
        else in_c(folder, mistake.source())
    )


def check(task, program, heavy=(), seed=1):
    """Run all the checks but the heavy ones, and long use only if `heavy` names it."""
    task = load(task) if isinstance(task, str) else task
    items = [i for i in task.items if i.check.name not in HEAVY or i.check.name in heavy]
    traffic = task.kind.traffic_generators[: None if "long use" in heavy else 1]
    task = replace(task, kind=replace(task.kind, traffic_generators=traffic))
    runner = Runner(Job(task, ("router",), Sandbox(), seed), MemoryBackend(program))
    result = runner.run(items)[0]
    assert result.notes == []
    return result


def check_mistake(mistake, folder, only=None):
    """Check a router with this mistake. With `only`, run no check but the one of that name."""
    task = load(mistake.assignment)
    if only:
        task = replace(task, items=[item for item in task.items if item.check.name == only])
    heavy = [mistake.caught_by, *(["long use"] if "long use" in mistake.name else [])]
    return check(task, program_of(mistake, folder), heavy)


def check_model(task, faults, heavy=()):
    """Check the model itself, with these faults."""
    task = load(task)
    return check(task, partial(task.kind.model, task.course, faults), heavy)


def failed(result):
    return {outcome.name for outcome in result.outcomes if outcome.failed}


def blocks(result):
    """Return each finding as a student reads it, on one line."""
    return [" ".join(block.split()) for block in findings.summary(result, True).split("\n\n")[:-1]]
