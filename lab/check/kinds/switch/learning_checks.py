"""These checks test learning, flooding and ageing. They accept a copy with or without a tag."""

from lab.check.definition import check
from lab.check.kinds.switch import frames
from lab.check.kinds.switch.bench import Station, SwitchBench

_FLOODING = "a switch floods such a frame once on every port except the one on which it arrived"
_FORWARDING = "a switch sends a frame for a known MAC only on the port where it last saw that MAC"
_HOST_COUNT = 100
_EARLY_SECONDS = 1
"""A switch must still know a MAC this long before the end of its ageing time."""


def _others(bench: SwitchBench, sender: Station) -> list[str]:
    return [port for port in bench.ports if port != sender.port]


@check("IEEE 802.1D, 7.7")
def flood_unknown(bench: SwitchBench) -> None:
    """Floods a frame for an unknown MAC on all other ports."""
    for sender in (bench.station(0), bench.station(1)):
        probe = bench.send(sender, bench.probes.mac())
        bench.expect_only(probe, _others(bench, sender), _FLOODING)


@check("IEEE 802.1D, 7.7")
def flood_broadcast(bench: SwitchBench) -> None:
    """Floods a broadcast on all other ports."""
    first, second = bench.station(0), bench.station(1)
    for sender in (first, second, first):
        bench.expect_only(bench.announce(sender), _others(bench, sender), _FLOODING)


@check("IEEE 802.1D, 7.7")
def flood_multicast(bench: SwitchBench) -> None:
    """Floods an IPv4 multicast, and an IPv4 broadcast, on all other ports."""
    sender = bench.station(0)
    for destination in (frames.MULTICAST, frames.BROADCAST):
        bench.expect_only(bench.send(sender, destination), _others(bench, sender), _FLOODING)


@check("IEEE 802.1D, 7.8")
def learn(bench: SwitchBench) -> None:
    """Learns where a frame's source is, and sends frames for that MAC only there."""
    first, second, third = bench.station(0), bench.station(1), bench.station(0)
    question = bench.send(first, second.mac)
    bench.expect_only(question, _others(bench, first), _FLOODING)
    bench.expect_only(bench.send(second, first.mac), [first.port], _FORWARDING)
    bench.expect_only(bench.send(first, second.mac), [second.port], _FORWARDING)
    bench.announce(third)
    bench.expect_only(bench.send(second, third.mac), [third.port], _FORWARDING)


@check("IEEE 802.1D, 7.7")
def frame_unchanged(bench: SwitchBench) -> None:
    """Passes on a frame of any size without changing it."""
    sender, receiver = bench.station(0), bench.station(1)
    bench.announce(receiver)
    for size in (60, 61, 700, bench.dialect.largest_frame):
        probe = bench.send(sender, receiver.mac, size)
        bench.expect_exact(probe, receiver.port, 1, "a switch changes no byte of a frame")


@check("IEEE 802.1D, 7.8")
def host_moves(bench: SwitchBench) -> None:
    """Follows a host that moves to another port."""
    mover, other = bench.station(0), bench.station(1)
    bench.announce(mover)
    bench.expect(bench.send(other, mover.mac), mover.port, _FORWARDING)
    mover, other = mover._replace(port=other.port), bench.station(0)
    bench.announce(mover)
    bench.expect_only(bench.send(other, mover.mac), [mover.port], _FORWARDING)


@check("IEEE 802.1D, 7.8")
def many_hosts(bench: SwitchBench) -> None:
    """Knows 100 hosts that share one port."""
    sender, hosts = bench.station(0), [bench.station(1) for _ in range(_HOST_COUNT)]
    bench.log.note(f"sent a broadcast from each of {_HOST_COUNT} hosts on {hosts[0].port}")
    for host in hosts:
        bench.send_frame(host.port, bench.probes.broadcast(host.mac).data, note=None)
    bench.settle()
    for host in (hosts[0], hosts[_HOST_COUNT // 2], hosts[-1]):
        bench.expect_only(bench.send(sender, host.mac), [host.port], _FORWARDING)


@check("IEEE 802.1D, 7.7.1")
def same_port(bench: SwitchBench) -> None:
    """Drops a frame whose destination is on the port on which it arrived."""
    sender, receiver = bench.station(0), bench.station(0)
    bench.expect(bench.announce(receiver), bench.ports[1], _FLOODING)
    cause = "a switch drops a frame whose destination is on the port on which that frame arrived"
    bench.forbid(bench.send(sender, receiver.mac), bench.ports, cause)


@check("IEEE 802.1D, 7.9.2")
def ageing(bench: SwitchBench) -> None:
    """Forgets a host that has been silent for the ageing time, and keeps one that still sends."""
    seconds = bench.dialect.ageing
    assert seconds
    silent, talker, sender = bench.station(1), bench.station(1), bench.station(0)
    bench.announce(talker)
    bench.announce(silent)
    bench.expect_only(bench.send(sender, silent.mac), [silent.port], _FORWARDING)
    cause = f"a switch forgets a MAC {seconds:g} s after the last frame from that MAC"
    bench.wait(seconds - _EARLY_SECONDS)
    bench.announce(talker)  # The switch still knows this MAC, so it must update the entry.
    bench.expect_only(bench.send(sender, silent.mac), [silent.port], cause)
    bench.wait(_EARLY_SECONDS + bench.dialect.ageing_slack + 0.1)
    bench.expect_only(bench.send(sender, talker.mac), [talker.port], cause)
    bench.expect_only(bench.send(sender, silent.mac), _others(bench, sender), cause)
