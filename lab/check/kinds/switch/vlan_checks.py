"""These checks test VLANs. The first two ports are access ports, and the other two are trunks."""

from lab.check.definition import check
from lab.check.kinds.switch import frames
from lab.check.kinds.switch.bench import SwitchBench
from lab.check.kinds.switch.dialects import PortConfig

_ISOLATION = "a frame never leaves by an access port of another VLAN"
_TAGGING = "a frame on a trunk has one tag with its VLAN, directly after the source MAC"
_UNTAGGING = "a frame leaves an access port of its VLAN with no tag"
_REFERENCE = "IEEE 802.1Q, 8.6"


@check(_REFERENCE)
def vlan_flood(bench: SwitchBench) -> None:
    """Floods a frame only within its VLAN."""
    bench.configure_vlans()
    for sender, outsider in ((bench.station(0), 1), (bench.station(1), 0)):
        for probe in (bench.announce(sender), bench.send(sender, bench.probes.mac())):
            bench.expect(probe, bench.ports[2], "a switch floods a frame on its trunks too")
            bench.forbid(probe, [bench.ports[outsider]], _ISOLATION)


@check(_REFERENCE)
def vlan_unicast(bench: SwitchBench) -> None:
    """Does not deliver a frame to a known host of another VLAN."""
    bench.configure_vlans()
    receiver = bench.station(1)
    bench.expect(bench.announce(receiver), bench.ports[2], "a switch floods on its trunks too")
    for sender in (bench.station(0), bench.station(2, vlan=1)):
        bench.forbid(bench.send(sender, receiver.mac), [receiver.port], _ISOLATION)


@check("IEEE 802.1Q, 9")
def trunk_tag(bench: SwitchBench) -> None:
    """Adds a tag to a frame that goes from an access port to a trunk."""
    bench.configure_vlans()
    for sender in (bench.station(0), bench.station(1)):
        flooded = bench.announce(sender)
        for trunk in bench.ports[2:]:
            bench.expect_exact(flooded, trunk, sender.vlan, _TAGGING)
        receiver = bench.station(2, sender.vlan)
        bench.announce(receiver)
        probe = bench.send(sender, receiver.mac, bench.dialect.largest_frame)
        bench.expect_exact(probe, receiver.port, sender.vlan, _TAGGING)


@check("IEEE 802.1Q, 9")
def trunk_untag(bench: SwitchBench) -> None:
    """Delivers a frame from a trunk to the access ports of its VLAN, without its tag."""
    bench.configure_vlans()
    for receiver, outsider in ((bench.station(0), 1), (bench.station(1), 0)):
        sender = bench.station(2, receiver.vlan)
        flooded = bench.announce(sender)
        bench.expect_exact(flooded, receiver.port, receiver.vlan, _UNTAGGING)
        bench.forbid(flooded, [bench.ports[outsider]], _ISOLATION)
        bench.announce(receiver)
        probe = bench.send(sender, receiver.mac, bench.dialect.largest_frame)
        bench.expect_exact(probe, receiver.port, sender.vlan, _UNTAGGING)


@check("IEEE 802.1Q, 9")
def trunk_to_trunk(bench: SwitchBench) -> None:
    """Passes a frame from one trunk to another, with the same tag."""
    bench.configure_vlans()
    sender, receiver = bench.station(2, vlan=2), bench.station(3, vlan=2)
    bench.expect_exact(bench.announce(receiver), sender.port, 2, _TAGGING)
    bench.expect_exact(bench.send(sender, receiver.mac), receiver.port, 2, _TAGGING)


@check("IEEE 802.1Q, 9.6")
def vlan_numbers(bench: SwitchBench) -> None:
    """Works with VLAN numbers that have several digits."""
    # 4094 needs all twelve bits, and is 254 in its lowest eight.
    bench.configure_vlans(*((254, 4094) if bench.dialect.is_standard else (10, 20)))
    for host, outsider in ((bench.station(0), 1), (bench.station(1), 0)):
        bench.expect_exact(bench.announce(host), bench.ports[2], host.vlan, _TAGGING)
        probe = bench.announce(bench.station(2, host.vlan))
        bench.expect(probe, host.port, _UNTAGGING)
        bench.forbid(probe, [bench.ports[outsider]], _ISOLATION)


@check("IEEE 802.1Q, 8.6.2")
def trunk_vlan_list(bench: SwitchBench) -> None:
    """Neither sends nor accepts a frame on a trunk that does not carry its VLAN."""
    trunks = [PortConfig((1, 2), is_trunk=True), PortConfig((2,), is_trunk=True)]
    bench.configure([PortConfig((1,)), PortConfig((2,)), *trunks])
    cause = "a trunk carries only the VLANs in its list"
    bench.expect_only(bench.announce(bench.station(0)), [bench.ports[2]], cause)
    bench.forbid(bench.announce(bench.station(3, vlan=1)), bench.ports, cause)


@check("IEEE 802.1Q, 8.6.2")
def tag_from_host(bench: SwitchBench) -> None:
    """Does not let a host get into another VLAN with a tag of its own."""
    bench.configure_vlans()
    sender = bench.station(0)
    bench.expect(bench.announce(sender), bench.ports[2], "a switch floods on its trunks too")
    probe = bench.probes.arp_request(sender.mac)
    tag = frames.make_tag(bench.dialect, 2, sender.mac)
    bench.send_frame(sender.port, frames.with_tag(probe.data, tag), "with a tag for VLAN 2")
    cause = "the VLAN of a frame on an access port is that port's VLAN, whatever the frame has"
    bench.forbid(probe, [bench.ports[1]], cause)


@check("RL's handout of 2025")
def tag_extension(bench: SwitchBench) -> None:
    """Puts the sum of the source MAC's digits in the tag, and drops a unicast with another sum."""
    bench.configure_vlans()
    other_sum = bench.probes.usual_sum + 1
    cause = "the tag's four highest bits are the sum of the source MAC's twelve digits, modulo 16"
    receiver = bench.station(0)
    for host in (receiver, bench.station(1, digit_sum=other_sum)):
        bench.expect_exact(bench.announce(host), bench.ports[2], host.vlan, cause)
    cause = "a unicast leaves an access port only if the tag's sum equals the sum of that host"
    bench.expect(bench.send(bench.station(2, vlan=1), receiver.mac), receiver.port, cause)
    stranger = bench.station(2, vlan=1, digit_sum=other_sum)
    bench.forbid(bench.send(stranger, receiver.mac), [receiver.port], cause)
