"""This module checks a router on the backend in memory, where waiting costs no time.

That backend calls its program once for each step. The classes here make such a program from a real
router: the PCom solution in C, the `sr` solution in C, or the lab's own router in Python.
"""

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
from router.rip.entry import RIP
from tests.check.faulty import STARTERS

HEAVY = ("large-table", "lookup-speed", "thousand-packets", "error-rate-limit")
"""These checks are slow even in memory, so they run only if a test asks for them."""
PIPE_HEADER = struct.Struct("ii")
"""net_on_pipes.c describes this header. It has an interface's index and a frame's length."""
VNS_HEADER = struct.Struct("!II")
"""This header has the length of the whole message, and the message's type."""
VNS_PACKET = 4
VNS_HARDWARE_INFO = 16
VNS_INTERFACE_NAME_SIZE = 16
MAX_FRAMES_PER_STEP = 20_000
load = cache(assignment.load)
gc.freeze()  # otherwise each garbage collection would examine all the imported modules
gc.set_threshold(GC_THRESHOLD)


class InC:
    """This program is a C router that is linked with net_on_pipes.c, and talks through pipes."""

    exit_reason = None
    hangs = False
    cpu_seconds = 0.0
    next_tick = math.inf

    def __init__(self, program, _topology, node, setup):
        self.names = [interface.name for interface in node.interfaces]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([program], stderr=subprocess.DEVNULL, **pipes)
        routes = [line.split() for line in setup.table_text.splitlines()]
        self.start_message = PIPE_HEADER.pack(len(self.names), len(routes))
        for interface in node.interfaces:
            self.start_message += interface.to_port().mac
            self.start_message += interface.ip.packed + interface.address.netmask.packed
        self.start_message += b"".join(
            inet_aton(prefix) + inet_aton(next_hop) + inet_aton(mask) + struct.pack("i", int(index))
            for prefix, next_hop, mask, index in routes
        )

    def __del__(self):
        with self.process:
            self.process.kill()

    def run(self, step, _now):
        if isinstance(step, Send):
            message = PIPE_HEADER.pack(self.names.index(step.interface), len(step.data)) + step.data
        elif isinstance(step, Start):
            message = self.start_message
        else:
            return
        self.process.stdin.write(message)
        self.process.stdin.flush()
        for _ in range(MAX_FRAMES_PER_STEP):
            if not (header := self.process.stdout.read(PIPE_HEADER.size)):
                self.record_exit(self.process.wait())
                return
            index, length = PIPE_HEADER.unpack(header)
            if index < 0:  # the router is idle
                return
            yield self.names[index], self.process.stdout.read(length)
        self.hangs = True

    def record_exit(self, status):
        if status == -signal.SIGVTALRM:  # net_on_pipes.c limits the CPU time with this signal
            self.hangs = True
        elif status < 0:
            text = f"was killed by {signal.Signals(-status).name}"
            self.exit_reason = ExitReason(ExitKind.SIGNAL, text, -status)
        else:
            self.exit_reason = ExitReason(ExitKind.EXITED, f"exited with status {status}", status)


class InSr(InC):
    """This program is the solution to `sr`. It speaks VNS through pipes, with sr_on_pipes.h."""

    def __init__(self, program, _topology, node, setup):
        lines = (line.split() for line in setup.table_text.splitlines())
        table = program.with_name(f"rtable-{node.name}")
        table.write_text(
            "".join(f"{' '.join(r[:3])} {node.interfaces[int(r[3])].name}\n" for r in lines)
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([program, "-r", table], **pipes)
        self.process.stdout.read(VNS_HEADER.size)
        self.hardware = b"".join(
            struct.pack("!I32sI32sI32s", 1, i.name.encode(), 32, i.to_port().mac, 64, i.ip.packed)
            for i in node.interfaces
        )

    def run(self, step, now):
        self.next_tick = now + 0.1
        message = b""
        if isinstance(step, Send):
            body = step.interface.encode().ljust(VNS_INTERFACE_NAME_SIZE, b"\0") + step.data
            message = VNS_HEADER.pack(VNS_HEADER.size + len(body), VNS_PACKET) + body
        elif isinstance(step, Start):
            length = VNS_HEADER.size + len(self.hardware)
            message = VNS_HEADER.pack(length, VNS_HARDWARE_INFO) + self.hardware
        seconds, nanoseconds = divmod(int((now + 100) * 1e9), 10**9)
        self.process.stdin.write(struct.pack("3q", seconds, nanoseconds, bool(message)) + message)
        self.process.stdin.flush()
        # A header of zeros says that the router is idle.
        while (header := self.process.stdout.read(VNS_HEADER.size)) and any(header):
            length, _type = VNS_HEADER.unpack(header)
            body = self.process.stdout.read(length - VNS_HEADER.size)
            interface = body[:VNS_INTERFACE_NAME_SIZE].rstrip(b"\0").decode()
            yield interface, body[VNS_INTERFACE_NAME_SIZE:]
        if not header:
            self.record_exit(self.process.wait())


class InPython:
    """This program is the core of the lab's own router, running in the test's process."""

    exit_reason = None
    hangs = False
    cpu_seconds = 0.0
    router = None

    def __init__(self, modules, topology, node, setup):
        self.modules = modules
        self.table = setup.table_text
        self.rip = topology.settings_of(RIP) if node.speaks(RIP) else None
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
    """Compile a PCom router, and return a function that makes its program."""
    (folder / "router.c").write_text(source)
    net = Path(__file__).with_name("net_on_pipes.c")
    command = ["cc", "-w", f"-I{STARTERS / 'c'}", "-o", "router", "router.c", net]
    subprocess.run(command, cwd=folder, check=True)
    return partial(InC, folder / "router")


def in_sr(folder, source):
    """Compile an `sr` router, and return a function that makes its program."""
    (folder / "sr.c").write_text(source)
    pipes = Path(__file__).parents[1] / "courses" / "sr_on_pipes.h"
    subprocess.run(["cc", "-w", "-include", pipes, "-o", "sr", "sr.c"], cwd=folder, check=True)
    return partial(InSr, folder / "sr")


def in_python(file="", source=""):
    """Return a function that makes a program of the lab's own router.

    The package `router` is imported a second time, with `source` as the text of one of its files.
    """
    original_modules = {
        name: module for name, module in sys.modules.items() if name.split(".")[0] == "router"
    }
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
        for name in original_modules:
            del sys.modules[name]
        names = ("core", "routefile", "port", "nrp.settings")
        return partial(InPython, [importlib.import_module(f"router.{name}") for name in names])
    finally:
        sys.meta_path.remove(finder)
        for name in [name for name in sys.modules if name.split(".")[0] == "router"]:
            del sys.modules[name]
        sys.modules.update(original_modules)


def program_of(mistake, folder):
    """Return a function that makes the program of a router with this mistake."""
    if mistake.file:
        return in_python(mistake.file, mistake.source())
    return in_c(folder, mistake.source())


def check(task, program, heavy=(), seed=1):
    """Check a program against an assignment, and return the result.

    The checks in `HEAVY` run only if `heavy` names them. The traffic for long use is sent only if
    `heavy` has "long use".
    """
    task = load(task) if isinstance(task, str) else task
    items = [i for i in task.items if i.check.name not in HEAVY or i.check.name in heavy]
    traffic = task.kind.traffic_generators
    if "long use" not in heavy:
        traffic = traffic[:1]
    task = replace(task, kind=replace(task.kind, traffic_generators=traffic))
    runner = Runner(Job(task, ("router",), Sandbox(), seed), MemoryBackend(program))
    result, _workarounds = runner.run(items)
    assert result.notes == []
    return result


def check_mistake(mistake, folder, only=None):
    """Check a router with this mistake. With `only`, run no check but the one of that name."""
    task = load(mistake.assignment)
    if only:
        task = replace(task, items=[item for item in task.items if item.check.name == only])
    heavy = [mistake.caught_by]
    if "long use" in mistake.name:
        heavy.append("long use")
    return check(task, program_of(mistake, folder), heavy)


def check_model(task, faults, heavy=()):
    """Check the model itself, with these faults."""
    task = load(task)
    return check(task, partial(task.kind.model, task.course, faults), heavy)


def failed(result):
    """Return the names of the checks that failed."""
    return {outcome.name for outcome in result.outcomes if outcome.failed}


def blocks(result):
    """Return each finding as a student reads it, on one line."""
    *finding_blocks, _score = findings.summary(result, reveal=True).split("\n\n")
    return [" ".join(block.split()) for block in finding_blocks]
