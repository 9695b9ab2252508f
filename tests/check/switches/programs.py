"""This module makes switches for the backend in memory: the lab's own, and the solution to RL."""

import math
from functools import partial
from pathlib import Path

from lab.check.harness.trace import Send, Start
from lab.check.kinds.switch.dialects import DIALECTS, SwitchConfig
from router.bridge import config_file
from router.bridge.core import Bridge
from router.bridge.port import BridgePort

FOR_2025 = ("HAS_SUM = False", "HAS_SUM = True")


class Program:
    exit_reason = None
    hangs = False
    cpu_seconds = 0.0
    next_tick = math.inf


class OwnSwitch(Program):
    def __init__(self, _topology, node, setup):
        self.ports = {i.name: BridgePort(i.name, i.to_port().mac) for i in node.interfaces}
        self.lines = setup.table_text.split(";")

    def run(self, step, now):
        if isinstance(step, Start):
            ports = list(self.ports.values())
            priority, settings = config_file.parse(self.lines, ports, "the setup")
            self.bridge = Bridge(ports, settings, now, priority)
        elif isinstance(step, Send):
            self.bridge.receive(self.ports[step.interface], step.data, now)
        self.bridge.tick(now)
        self.next_tick = self.bridge.next_tick
        frames, self.bridge.output.frames = self.bridge.output.frames, []
        return [(port.name, frame) for port, frame, _ in frames]


class RlSwitch(Program):
    def __init__(self, switch_class, _topology, node, setup):
        self.names = [interface.name for interface in node.interfaces]
        self.sent = []
        text = DIALECTS["rl"].file_text(SwitchConfig.from_text(setup.table_text), 0)
        mac = node.interfaces[0].to_port().mac
        self.switch = switch_class(text.partition("\n")[2], self.names, mac, self.send)

    def send(self, port, frame):
        self.sent.append((self.names[port], frame))

    def run(self, step, now):
        if isinstance(step, Send):
            self.switch.receive(self.names.index(step.interface), step.data)
        if isinstance(step, Start) or now >= self.next_tick:
            self.switch.hello()
            self.next_tick = now + 1
        frames, self.sent = self.sent, []
        return frames


def rl_source(*patches):
    """Return the solution to RL. Each patch is an old text and the text that replaces it."""
    source = Path(__file__).with_name("rl_switch.py").read_text()
    for old, new in patches:
        assert source.count(old) == 1, old
        source = source.replace(old, new)
    return source


def rl_program(*patches):
    names = {"__name__": "switch"}
    exec(rl_source(*patches), names)
    return partial(RlSwitch, names["Switch"])
