"""These are the mistakes that students make in a switch. Each replaces one rule of the model."""

import math

from lab.check.engine.model import Rule, ValueSource, make_faults
from lab.check.kinds.switch import frames
from lab.check.kinds.switch.dialects import PortConfig, SwitchConfig
from lab.check.kinds.switch.frames import MACS_SIZE, TAG_SIZE
from lab.check.kinds.switch.model import FLOODED, FORWARDED, Arrival, Learned, SwitchModel

_IPV4 = b"\x08\x00"


def _never_update(model: SwitchModel, correct: Rule, arrival: Arrival) -> None:
    if not (old := model.table.get(arrival.source)) or model.has_expired(old):
        correct(arrival)


def _update_only_time(model: SwitchModel, correct: Rule, arrival: Arrival) -> None:
    old = model.table.get(arrival.source)
    correct(arrival._replace(port=old.port) if old and not model.has_expired(old) else arrival)


def _update_only_port(model: SwitchModel, correct: Rule, arrival: Arrival) -> None:
    old = model.table.get(arrival.source)
    correct(arrival)
    if old and not model.has_expired(old):
        model.table[arrival.source] = model.table[arrival.source]._replace(time=old.time)


def _forget_after(part_of_ageing: float) -> Rule:
    def has_expired(model: SwitchModel, _correct: Rule, entry: Learned) -> bool:
        return model.now - entry.time > part_of_ageing * (model.dialect.ageing or math.inf)

    return has_expired


def _one_mac_per_port(model: SwitchModel, correct: Rule, arrival: Arrival) -> None:
    model.table = {mac: entry for mac, entry in model.table.items() if entry.port != arrival.port}
    correct(arrival)


def _learn_destination(model: SwitchModel, _correct: Rule, arrival: Arrival) -> None:
    model.table[arrival.destination] = Learned(arrival.port, arrival.vlan, model.now)


def _ignore_vlans(model: SwitchModel, _correct: Rule, port: str, frame: bytes) -> Arrival:
    """Treat every port as an access port of one VLAN, and a tag as part of the data."""
    model.config = SwitchConfig(
        dict.fromkeys(model.config.ports, PortConfig()), settings=model.config.settings
    )
    return Arrival(port, 1, frame, b"")


def _trust_tag(model: SwitchModel, correct: Rule, port: str, frame: bytes) -> Arrival | None:
    tag = frame[MACS_SIZE : MACS_SIZE + TAG_SIZE]
    if model.port_config(port).is_trunk or tag[:2] != model.dialect.tag_type:
        arrival: Arrival | None = correct(port, frame)
        return arrival
    return Arrival(port, model.vlan_in(tag), frame[:MACS_SIZE] + frame[MACS_SIZE + TAG_SIZE :], tag)


def _skip_if(test: Rule) -> Rule:
    """Return a replacement for a rule. It does nothing if the test accepts the frame's arrival."""

    def rule(_model: SwitchModel, correct: Rule, arrival: Arrival, **named: str) -> None:
        if not test(arrival):
            correct(arrival, **named)

    return rule


def _flood_with_growing_frame(
    model: SwitchModel, _correct: Rule, arrival: Arrival, required_port: str | None = None
) -> None:
    """Keep the tag that was added for one trunk in the frame, for all the later ports."""
    for port in model.flood_ports(arrival):
        model.transmit(FLOODED, arrival, port, optional=required_port not in (None, port))
        arrival = arrival._replace(
            frame=frames.with_tag(arrival.frame, model.tag_for(arrival, port))
        )


def _leak_with_tag(
    model: SwitchModel, correct: Rule, arrival: Arrival, required_port: str | None = None
) -> None:
    correct(arrival, required_port=required_port)
    for port in model.config.ports:
        if port != arrival.port and not model.carries(port, arrival.vlan):
            model.transmit(FLOODED, _with_tag_in_frame(model, arrival), port)


def _with_tag_in_frame(model: SwitchModel, arrival: Arrival) -> Arrival:
    return arrival._replace(frame=frames.with_tag(arrival.frame, _new_tag(model, arrival)))


def _read_one_digit(index: int) -> Rule:
    def port_config(_model: SwitchModel, correct: Rule, port: str) -> PortConfig:
        vlans, is_trunk = correct(port)
        return PortConfig(tuple(int(str(vlan)[index]) for vlan in vlans), is_trunk)

    return port_config


def _new_tag(model: SwitchModel, arrival: Arrival) -> bytes:
    return frames.make_tag(model.dialect, arrival.vlan, arrival.source)


def _is_trunk(model: SwitchModel, port: str) -> bool:
    return model.port_config(port).is_trunk


def _keep_tag_if(role_is_flooded: bool) -> Rule:
    """Return a replacement of `transmit` that leaves the tag on in only one of the two roles."""

    def transmit(
        model: SwitchModel, correct: Rule, role: object, arrival: Arrival, port: str, **named: bool
    ) -> None:
        if (role is FLOODED) == role_is_flooded and not _is_trunk(model, port):
            arrival = arrival._replace(frame=frames.with_tag(arrival.frame, arrival.tag))
        correct(role, arrival, port, **named)

    return transmit


def _overwrite_type(
    model: SwitchModel, correct: Rule, role: object, arrival: Arrival, port: str, **named: bool
) -> None:
    if _is_trunk(model, port):
        arrival = arrival._replace(frame=arrival.frame[:MACS_SIZE] + arrival.frame[MACS_SIZE + 2 :])
    correct(role, arrival, port, **named)


# In these tables, `m` is the model, `correct` is the rule that is replaced, and `a` is an arrival.
FAULTS = [
    *make_faults(
        SwitchModel.learn,
        {
            "does not learn, so it floods every frame": lambda m, correct, a: None,
            "keeps a host's first port after the host has moved": (
                _never_update,
                _update_only_time,
            ),
            "forgets a host although that host still sends": _update_only_port,
            "learns only from unicast frames": lambda m, correct, a: (
                None if a.destination[0] & 1 else correct(a)
            ),
            "learns only on access ports": lambda m, correct, a: None if a.tag else correct(a),
            "remembers only one MAC for each port": _one_mac_per_port,
            "learns the destination MAC in place of the source MAC": _learn_destination,
        },
    ),
    *make_faults(
        SwitchModel.has_expired,
        {
            "never forgets a MAC": lambda m, correct, entry: False,
            "forgets a MAC too soon": tuple(map(_forget_after, (0.1, 0.3, 0.5))),
        },
    ),
    *make_faults(
        SwitchModel.flood,
        {
            "does not flood a frame for an unknown MAC": _skip_if(
                lambda a: not a.destination[0] & 1
            ),
            "does not flood a broadcast": _skip_if(lambda a: a.destination == frames.BROADCAST),
            "does not flood a broadcast or a multicast": _skip_if(lambda a: a.destination[0] & 1),
        },
    ),
    *make_faults(
        SwitchModel.flood,
        {"adds one more tag for each trunk when it floods a frame": _flood_with_growing_frame},
        "In the loop over the ports, make each copy from the frame that has no tag. "
        "Do not change that frame.",
    ),
    *make_faults(
        SwitchModel.flood,
        {"floods a frame to the access ports of other VLANs, with a tag": _leak_with_tag},
        "A switch sends nothing on an access port of another VLAN, and adds a tag only on a trunk.",
    ),
    *make_faults(
        SwitchModel.relay,
        {
            "drops every frame that is not IPv4, such as ARP": _skip_if(
                lambda a: a.frame[MACS_SIZE:14] != _IPV4
            )
        },
    ),
    *make_faults(
        SwitchModel.relay,
        {
            "drops every IPv4 broadcast": _skip_if(
                lambda a: a.destination == frames.BROADCAST and a.frame[MACS_SIZE:14] == _IPV4
            )
        },
        "A switch floods a host's IPv4 broadcast. If it must drop another switch's hello, test the "
        "hello's data too.",
    ),
    *(
        fault
        for rule in (SwitchModel.flood, SwitchModel.relay)  # It may learn from the frame, or not.
        for fault in make_faults(
            rule,
            {"drops every multicast": _skip_if(lambda a: a.destination == frames.MULTICAST)},
            "A switch floods a multicast. Only 01:80:c2:00:00:00 is for the spanning tree.",
        )
    ),
    *make_faults(
        SwitchModel.flood_ports,
        {
            "also floods a frame back on the port on which it arrived": lambda m, correct, a: [
                *correct(a),
                a.port,
            ],
            "floods a frame to the access ports of other VLANs": lambda m, correct, a: [
                port for port in m.config.ports if port != a.port
            ],
            "does not flood on trunks": lambda m, correct, a: [
                port for port in correct(a) if not _is_trunk(m, port)
            ],
            "does not flood from one trunk to another": lambda m, correct, a: [
                port for port in correct(a) if not (a.tag and _is_trunk(m, port))
            ],
        },
    ),
    *make_faults(
        SwitchModel.cross_vlans,
        {
            "delivers a unicast to a known host of another VLAN": (
                lambda m, correct, a, entry: (
                    m.transmit(FORWARDED, a, entry.port) if entry.port != a.port else m.filter(a)
                ),
                lambda m, correct, a, entry: (
                    m.transmit(FORWARDED, a, entry.port)
                    if _is_trunk(m, entry.port)
                    else m.transmit(FORWARDED, _with_tag_in_frame(m, a), entry.port)
                ),
                # Some switches make this mistake only for one kind of ingress port.
                lambda m, correct, a, entry: (
                    correct(a, entry) if a.tag else m.transmit(FORWARDED, a, entry.port)
                ),
                lambda m, correct, a, entry: (
                    m.transmit(FORWARDED, a, entry.port)
                    if a.tag and entry.port != a.port
                    else correct(a, entry)
                ),
            )
        },
    ),
    *make_faults(
        SwitchModel.filter,
        {
            "sends a frame back on the port on which it arrived": lambda m, correct, a: m.transmit(
                FORWARDED, a, a.port
            ),
            "floods a frame whose destination is on the port on which it arrived": (
                lambda m, correct, a: m.flood(a)
            ),
        },
    ),
    *make_faults(
        SwitchModel.accept,
        {
            "ignores VLANs, and treats all its ports alike": _ignore_vlans,
            "lets a host choose its VLAN with a tag of its own": _trust_tag,
        },
    ),
    *make_faults(
        SwitchModel.accept,
        {
            "drops every frame that arrives on a trunk": lambda m, correct, port, frame: (
                None if _is_trunk(m, port) else correct(port, frame)
            )
        },
        "On a trunk, a frame's tag has its VLAN. Linux takes a tag with 0x8100 out of the frame, "
        "and reports it as PACKET_AUXDATA. The lab's starter code puts it back.",
    ),
    *make_faults(
        SwitchModel.vlan_in,
        {
            "reads only the lowest 8 bits of a tag's VLAN": lambda m, correct, tag: tag[3],
            "takes the four highest bits of a tag for part of its VLAN": lambda m, correct, tag: (
                int.from_bytes(tag[2:], "big")
            ),
        },
    ),
    *make_faults(
        SwitchModel.carries,
        {
            "lets a trunk carry every VLAN": lambda m, correct, port, vlan: (
                _is_trunk(m, port) or correct(port, vlan)
            )
        },
    ),
    *make_faults(
        SwitchModel.port_config,
        {
            "reads only the first digit of a VLAN in its configuration": _read_one_digit(0),
            "reads only the last digit of a VLAN in its configuration": _read_one_digit(-1),
        },
    ),
    *make_faults(
        SwitchModel.tag_for,
        {
            "leaves the tag on a frame that goes to an access port": lambda m, correct, a, port: (
                correct(a, port) or a.tag
            ),
            "adds no tag to a frame that goes to a trunk": lambda m, correct, a, port: (
                a.tag if _is_trunk(m, port) else b""
            ),
            "adds a second tag between two trunks": lambda m, correct, a, port: (
                _new_tag(m, a) + a.tag if _is_trunk(m, port) else b""
            ),
            "removes the tag between two trunks": lambda m, correct, a, port: (
                b"" if a.tag else correct(a, port)
            ),
            "adds a tag also on an access port": lambda m, correct, a, port: _new_tag(m, a),
        },
    ),
    *make_faults(
        SwitchModel.transmit,
        {
            "leaves the tag on a frame that it floods to an access port": _keep_tag_if(True),
            "leaves the tag on a frame for a known host on an access port": _keep_tag_if(False),
        },
        "A frame leaves an access port with no tag.",
    ),
    *make_faults(
        SwitchModel.transmit,
        {"writes the tag over the frame's EtherType": _overwrite_type},
        "A tag is put in between the source MAC and the EtherType, so the frame grows by 4 bytes.",
    ),
    *make_faults(
        SwitchModel.sum_fits,
        {"delivers a unicast although its tag has another sum": lambda m, correct, a: True},
    ),
]

VALUE_SOURCES: dict[str, ValueSource] = {
    "is zero": lambda _model, output, field, _sent: bytes(len(field.extract(output.data))),
    "has its bytes in the wrong order": lambda _model, output, field, _sent: (
        field.extract(output.data)[::-1] if field.has_fixed_size else None
    ),
}
