"""This module makes switches for the backend in memory: the lab's own, and the solutions."""

import math
from functools import partial
from pathlib import Path
from types import SimpleNamespace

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


class StarterPort:
    def __init__(self, interface, number, config, sent):
        self.name, self.mac, self.number = interface.name, interface.to_port().mac, number
        self.vlans, self.is_trunk = config
        self.send = lambda frame: sent.append((self.name, frame))


class StarterSwitch(Program):
    """This program is solution.py. It gets objects that look like those of the Python starter."""

    def __init__(self, switch_class, _topology, node, setup):
        config = SwitchConfig.from_text(setup.table_text)
        self.sent = []
        self.ports = {
            i.name: StarterPort(i, number, config.ports[i.name], self.sent)
            for number, i in enumerate(node.interfaces, 1)
        }
        values = {
            name: float(v) if v.isdigit() else v == "on" for name, v in config.settings.items()
        }
        settings = SimpleNamespace(priority=config.priority, **values)
        self.switch = switch_class(SimpleNamespace(ports=[*self.ports.values()], config=settings))

    def run(self, step, now):
        self.switch.handle_timers(now)
        if isinstance(step, Send):
            self.switch.handle_frame(self.ports[step.interface], step.data, now)
        self.next_tick = now + 0.1
        frames = self.sent[:]
        self.sent.clear()
        return frames


def patched(name, *patches):
    """Return a solution's text. Each patch is an old text and the text that replaces it."""
    source = Path(__file__).with_name(name).read_text()
    for old, new in patches:
        assert source.count(old) == 1, old
        source = source.replace(old, new)
    return source


def switch_class_in(source):
    names = {"__name__": __name__}
    exec(source, names)
    return names["Switch"]


rl_source = partial(patched, "rl_switch.py")


def rl_program(*patches):
    return partial(RlSwitch, switch_class_in(rl_source(*patches)))


def starter_program(*patches):
    no_import = ("from net import Network, Port", "Network = Port = object")
    return partial(StarterSwitch, switch_class_in(patched("solution.py", no_import, *patches)))
