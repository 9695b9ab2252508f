"""This module is the model of a correct switch. Its spanning tree is not part of the model.

Where a course leaves a switch a choice, the model's outputs are optional.
"""

from typing import NamedTuple

from lab.check.engine.model import Field, Model, Role
from lab.check.harness.frame import STATION_PREFIX, BaseFrame
from lab.check.harness.trace import BenchStep, Send, Start
from lab.check.kinds.switch import frames
from lab.check.kinds.switch.dialects import DIALECTS, Dialect, PortConfig, SwitchConfig
from lab.check.kinds.switch.frames import MACS_SIZE, TAG_SIZE

_AGEING_MARGIN = 0.5
_CATEGORY = "a host's frame"


def _show_hex(value: bytes) -> str:
    return f"0x{value.hex()}"


def _show_mac(value: bytes) -> str:
    return value.hex(":")


def _payload_fields(start: int) -> list[Field]:
    return [Field("the EtherType", start, start + 2, _show_hex), Field("the data", start + 2, None)]


_MAC_FIELDS = [
    Field("the destination MAC", 0, 6, _show_mac),
    Field("the source MAC", 6, MACS_SIZE, _show_mac),
]
_TAG_LAYOUT = "A tag has its EtherType, and then the VLAN's number in the lowest 12 of 16 bits."
TAG_CONTROL = Field("the tag's VLAN field", 14, 16, _show_hex, _TAG_LAYOUT)
_PLAIN_FIELDS = [*_MAC_FIELDS, *_payload_fields(MACS_SIZE)]
_TAGGED_FIELDS = [
    *_MAC_FIELDS,
    Field("the tag's EtherType", MACS_SIZE, 14, _show_hex, _TAG_LAYOUT),
    TAG_CONTROL,
    *_payload_fields(MACS_SIZE + TAG_SIZE),
]

_RELAYED = Role(
    "a copy",
    "a frame",
    "A switch sends a frame on the port of its destination MAC, or else on all its other ports. It "
    "changes only the tag. In these checks, its ports must forward as soon as it has started.",
    _CATEGORY,
    missing_text="does not pass frames on",
)
FORWARDED = Role(
    "a forwarded frame",
    "a frame for a known MAC",
    "A switch sends a frame for a known MAC on that MAC's port, and changes only its tag.",
    _CATEGORY,
    (_RELAYED,),
)
FLOODED = Role(
    "a flooded frame",
    "a broadcast, a multicast or a frame for an unknown MAC",
    "A switch floods such a frame once on each other port of its VLAN, and changes only its tag.",
    _CATEGORY,
    (_RELAYED,),
)
_OTHER_VLAN = Role(
    "a copy within its VLAN",
    "a frame for a known host of another VLAN",
    "A frame never leaves its VLAN.",
    "an optional copy",  # No frame has this category, so a wrong frame is never taken for this one.
    (_RELAYED,),
)
_NOT_IN_VLAN = Role("", "a frame that fits no VLAN of its port", "A switch drops such a frame.")
_FILTERED = Role("", "a frame for a MAC on the same port", "A switch drops such a frame.")
_OTHER_SUM = Role("", "a unicast whose tag has another sum", "A switch drops such a frame.")
_NOWHERE = Role("", "a frame whose VLAN has no other port", "A switch drops such a frame.")
_UNKNOWN = Role("", "a frame while its spanning tree is on", "")


class Arrival(NamedTuple):
    """An Arrival is a frame that the switch has accepted. `frame` no longer has its tag."""

    port: str
    vlan: int
    frame: bytes
    tag: bytes
    """This is the tag with which the frame arrived. It is empty if there was none."""

    @property
    def destination(self) -> bytes:
        return self.frame[:6]

    @property
    def source(self) -> bytes:
        return self.frame[6:MACS_SIZE]


class Learned(NamedTuple):
    """This is an entry of the MAC table."""

    port: str
    vlan: int
    time: float


class SwitchModel(Model):
    """A SwitchModel learns, forwards and floods. Its public methods are its rules."""

    @property
    def dialect(self) -> Dialect:
        return DIALECTS[self.course.table_style]

    def handle(self, step: BenchStep) -> None:
        if isinstance(step, Start):
            self.config = SwitchConfig.from_text(self.setup.table_text)
            self.table: dict[bytes, Learned] = {}
        elif isinstance(step, Send) and self.config.ports:
            if self.config.settings.get("spanning_tree") == "on":
                self.drop(_UNKNOWN, optional=True)
            else:
                self.receive(step.interface, step.data)

    def classify(self, frame: BaseFrame) -> str | None:
        """Ignore the switch's own messages, which have the MAC of none of the checker's hosts."""
        is_own = frame.data.startswith(frames.TREE_MAC) or STATION_PREFIX not in frame.data
        return None if is_own else _CATEGORY

    def port_config(self, port: str) -> PortConfig:
        """The configuration says of each port whether it is a trunk, and which VLANs it has."""
        return self.config.ports[port]

    def receive(self, port: str, frame: bytes) -> None:
        """A switch first finds the VLAN of a frame."""
        if arrival := self.accept(port, frame):
            self.relay(arrival)
        else:
            self.drop(_NOT_IN_VLAN, optional="tag-from-host" not in self.course.checks)

    def relay(self, arrival: Arrival) -> None:
        """A switch learns from every frame, and forwards or floods it, whatever it carries."""
        self.learn(arrival)
        entry = None if self.is_group(arrival.destination) else self.look_up(arrival)
        if entry is None:
            self.flood(arrival)
        elif self._may_have_forgotten(entry):
            self.flood(arrival, required_port=entry.port)
        elif entry.vlan != arrival.vlan:
            self.cross_vlans(arrival, entry)
        elif entry.port == arrival.port:
            self.filter(arrival)
        else:
            self.forward(arrival, entry.port)

    def accept(self, port: str, frame: bytes) -> Arrival | None:
        """A frame on an access port is in that port's VLAN. On a trunk, its tag has its VLAN."""
        vlans, is_trunk = self.port_config(port)
        tag = frame[MACS_SIZE : MACS_SIZE + TAG_SIZE]
        if tag[:2] != self.dialect.tag_type:
            return None if is_trunk else Arrival(port, vlans[0], frame, b"")
        vlan = self.vlan_in(tag)
        if not (is_trunk and self.carries(port, vlan)):
            return None
        return Arrival(port, vlan, frame[:MACS_SIZE] + frame[MACS_SIZE + TAG_SIZE :], tag)

    def vlan_in(self, tag: bytes) -> int:
        """The VLAN is in the lowest 12 bits of a tag, in network byte order."""
        return int.from_bytes(tag[2:], "big") & 0x0FFF

    def carries(self, port: str, vlan: int) -> bool:
        """A port sends and accepts only the frames of its own VLANs."""
        vlans, is_trunk = self.port_config(port)
        return vlan in vlans or (is_trunk and self.dialect.is_rl)

    def learn(self, arrival: Arrival) -> None:
        """A switch updates the source MAC's entry for every frame, also if it knows that MAC."""
        self.table[arrival.source] = Learned(arrival.port, arrival.vlan, self.now)

    def is_group(self, mac: bytes) -> bool:
        """A MAC is for a group if the lowest bit of its first byte is set. Flood such frames."""
        return bool(mac[0] & 1)

    def look_up(self, arrival: Arrival) -> Learned | None:
        """A switch looks for the frame's destination MAC in its table."""
        entry = self.table.get(arrival.destination)
        return entry if entry and not self.has_expired(entry) else None

    def has_expired(self, entry: Learned) -> bool:
        """A switch forgets a MAC when no frame has come from that MAC for the ageing time."""
        ageing = self.dialect.ageing
        return ageing is not None and self.now - entry.time > ageing + self.dialect.ageing_slack

    def _may_have_forgotten(self, entry: Learned) -> bool:
        ageing, age = self.dialect.ageing, self.now - entry.time
        if ageing is None:
            return False
        return ageing - _AGEING_MARGIN < age <= ageing + self.dialect.ageing_slack

    def flood_ports(self, arrival: Arrival) -> list[str]:
        """A switch floods a frame on every port of its VLAN, except the one on which it arrived."""
        others = (port for port in self.config.ports if port != arrival.port)
        return [port for port in others if self.carries(port, arrival.vlan)]

    def flood(self, arrival: Arrival, required_port: str | None = None) -> None:
        """A switch floods a broadcast, a multicast and a frame for an unknown MAC."""
        ports = self.flood_ports(arrival)
        for port in ports:
            self.transmit(FLOODED, arrival, port, optional=required_port not in (None, port))
        if not ports:
            self.drop(_NOWHERE)

    def cross_vlans(self, arrival: Arrival, entry: Learned) -> None:
        """Test the VLAN also for a known MAC. If the VLAN differs, drop the frame or flood it."""
        for port in self.flood_ports(arrival):
            self.transmit(_OTHER_VLAN, arrival, port, optional=True)
        if entry.port == arrival.port:
            self._may_send_back(arrival)

    def filter(self, arrival: Arrival) -> None:
        """A switch drops a frame whose destination is on the port on which it arrived."""
        self._may_send_back(arrival)
        self.drop(_FILTERED, optional=self._may_skip_filter)

    @property
    def _may_skip_filter(self) -> bool:
        return "same-port" not in self.course.checks

    def _may_send_back(self, arrival: Arrival) -> None:
        if self._may_skip_filter:
            self.transmit(FORWARDED, arrival, arrival.port, optional=True)

    def forward(self, arrival: Arrival, port: str) -> None:
        """A switch sends a frame for a known MAC only on that MAC's port."""
        if self.port_config(port).is_trunk or self.sum_fits(arrival):
            self.transmit(FORWARDED, arrival, port)
        else:
            self.drop(_OTHER_SUM, optional=not arrival.tag)

    def sum_fits(self, arrival: Arrival) -> bool:
        """A unicast leaves an access port only if the tag's sum equals the sum of that host."""
        sums = frames.nibble_sum(arrival.source), frames.nibble_sum(arrival.destination)
        return not self.dialect.has_extension or sums[0] == sums[1]

    def tag_for(self, arrival: Arrival, port: str) -> bytes:
        """A frame leaves a trunk with exactly one tag, and leaves an access port with none."""
        if not self.port_config(port).is_trunk:
            return b""
        return arrival.tag or frames.make_tag(self.dialect, arrival.vlan, arrival.source)

    def transmit(self, role: Role, arrival: Arrival, port: str, optional: bool = False) -> None:
        tag = self.tag_for(arrival, port)
        fields = _TAGGED_FIELDS if tag else _PLAIN_FIELDS
        data = frames.with_tag(arrival.frame, tag)
        self.emit(self.make_output(role, port, data, fields, optional=optional))
