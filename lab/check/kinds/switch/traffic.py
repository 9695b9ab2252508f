"""This module makes the generated traffic for a switch, and says what experiments may change."""

from dataclasses import replace

from lab.check.definition import checks_in
from lab.check.engine.model import ExpectedOutput, InputField
from lab.check.harness.trace import BenchStep, Case, Send, Setup
from lab.check.kinds.switch import frames, vlan_checks
from lab.check.kinds.switch.bench import SwitchBench

_STEPS = 50
_SIZES = (60, 64, 200, 1000, 1510)


def varied_traffic(bench: SwitchBench) -> Case:
    """Let hosts on all ports talk to each other. Now and then a host moves."""
    random = bench.random
    if not bench.course.checks.isdisjoint(checks_in(vars(vlan_checks))):
        bench.configure_vlans()
    places = [
        (port, vlan)
        for port, config in enumerate(bench.config.ports.values())
        for vlan in config.vlans
    ]
    hosts = [bench.station(port, vlan) for port, vlan in places]
    steps: list[BenchStep] = []
    for number in range(_STEPS):
        index = random.randrange(len(hosts))
        sender = hosts[index]
        if number % 10 == 9:
            new_port = random.choice([port for port, vlan in places if vlan == sender.vlan])
            sender = hosts[index] = sender._replace(port=bench.ports[new_port])
        others = [host.mac for host in hosts if host is not sender]
        destination = random.choice([*others, *others, frames.BROADCAST, frames.MULTICAST, None])
        if destination:
            probe = bench.probes.udp(sender.mac, destination, random.choice(_SIZES))
        else:
            probe = bench.probes.arp_request(sender.mac)
        steps.append(Send(sender.port, bench.frame_on(sender.port, sender.vlan, probe)))
    return Case(bench.setup(), steps)


def _size_of(output: ExpectedOutput) -> int | None:
    return len(output.cause.data) if output.cause else None


def _with_size(_setup: Setup, step: Send, size: int) -> Send:
    """Cut the frame or add zeros to it. A switch does not read the length in the IP header."""
    return replace(step, data=step.data[:size].ljust(size, b"\0"))


INPUT_FIELDS = [InputField("the frame's size", _size_of, lambda _setup, _step: _SIZES, _with_size)]
