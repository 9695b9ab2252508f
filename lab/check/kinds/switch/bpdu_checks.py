"""These checks test how one switch speaks the spanning tree protocol of IEEE 802.1D."""

from scapy.layers.l2 import LLC, STP, Dot3

from lab.check.definition import check
from lab.check.harness.failure import Failure, MissingFrame, UnexpectedFrame
from lab.check.harness.frame import BaseFrame
from lab.check.kinds.switch.bench import SwitchBench
from lab.check.kinds.switch.dialects import PortConfig
from lab.check.kinds.switch.frames import TREE_MAC

_BPDU_SIZE = 52
_TRIES = 3
_LONGEST_DELAYS = 6
"""Two forward delays take 2 s, or 4 s on a Linux bridge, whose forward delay cannot be shorter."""
_FIELD_NAMES = {
    "bpdutype": "the type",
    "rootid": "the root's priority",
    "rootmac": "the root's MAC",
    "pathcost": "the cost",
    "bridgeid": "the sender's priority",
    "hellotime": "the hello time",
}
"""This maps Scapy's name of each field to the words that a student reads."""


def _expect_bpdu(bench: SwitchBench, port: str, cause: str, **expected: object) -> STP:
    """Wait for a configuration BPDU that has these fields. Earlier ones may still be different."""

    def is_bpdu(frame: BaseFrame) -> bool:
        return frame.interface == port and frame.data.startswith(TREE_MAC)

    problem = None
    for _ in range(_TRIES):
        try:
            frame = bench.await_frame("a BPDU", is_bpdu, port, 2 * bench.dialect.hello + 0.5, cause)
        except MissingFrame as missing:
            raise problem or missing from None
        message = Dot3(frame.data)
        if STP not in message or len(frame.data) < _BPDU_SIZE:
            raise Failure("the BPDU lacks the length, the LLC header or a field of 802.1D", cause)
        bpdu: STP = message[STP]
        rows = [
            (_FIELD_NAMES[name], _show(value), _show(getattr(bpdu, name)))
            for name, value in expected.items()
        ]
        wrong = next((row for row in rows if row[1] != row[2]), None)
        if not wrong:
            return bpdu
        text = "expected {} in the BPDU to be {}; your switch sent {}".format(*wrong)
        problem = Failure(text, cause, rows)
    assert problem
    raise problem


def _show(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


@check("IEEE 802.1D-1998, 9.3.1")
def bpdu_hello(bench: SwitchBench) -> None:
    """Sends a BPDU on each port at every hello, while it takes itself for the root."""
    bench.configure([PortConfig()] * 4, with_tree=True)
    cause = (
        "a switch that has heard of no better root sends its own id as the root, with the cost 0. "
        "Numbers are in network byte order, and times are in 1/256 s"
    )
    priority = bench.config.priority
    own = {"bpdutype": 0, "rootid": priority, "bridgeid": priority, "pathcost": 0, "hellotime": 1}
    port_ids = [_expect_bpdu(bench, port, cause, **own).portid for port in bench.ports]
    if len(set(port_ids)) < len(port_ids):
        raise Failure(
            "the BPDUs of two ports have the same port id",
            "each port has an id of its own, which decides between two links to the same switch",
        )
    _expect_bpdu(bench, bench.ports[0], cause, **own)


@check("IEEE 802.1D-1998, 8.7.1")
def bpdu_better_root(bench: SwitchBench) -> None:
    """Accepts a better root, and announces it in its own BPDU, with its link's cost added."""
    bench.configure([PortConfig()] * 4, with_tree=True)
    root, neighbour = (f"06:{bench.random.randbytes(5).hex(':')}" for _ in range(2))
    message = STP(rootid=1, rootmac=root, pathcost=10, bridgeid=5, bridgemac=neighbour)
    message.portid, message.age, message.maxage = 0x8001, 0, 20
    message.hellotime, message.fwddelay = 1, 2
    data = bytes(Dot3(dst=TREE_MAC.hex(":"), src=neighbour) / LLC() / message)
    bench.take(lambda _frame: True)
    # A switch may send a BPDU only when one arrives on its root port. By the last of these, its
    # ports may forward.
    for _ in range(5):
        bench.send_frame(bench.ports[0], data)
        bench.wait(0.6)
    for copy in bench.take(lambda frame: frame.data.startswith(data)):
        raise UnexpectedFrame(
            f"the switch passed another switch's BPDU on to {copy.interface}",
            "a switch reads a BPDU, and never forwards or floods it",
        )
    cause = "a switch adds 2 to the cost in its root port's BPDU, and sends that on its other ports"
    bench.take(lambda frame: frame.time < bench.clock.time() - 1.3)
    _expect_bpdu(bench, bench.ports[1], cause, rootid=1, rootmac=root, pathcost=12)


@check("IEEE 802.1D-1998, 8.4")
def forward_delay(bench: SwitchBench) -> None:
    """Waits for two forward delays before a port forwards."""
    bench.configure([PortConfig()] * 4, with_tree=True)
    sender = bench.station(0)
    cause = (
        "a port listens for one forward delay, and learns for another. Only then does it forward, "
        "because until then it may still be part of a loop"
    )
    bench.forbid(bench.announce(sender), bench.ports, cause)
    for _ in range(_LONGEST_DELAYS):
        bench.wait(1)
        bench.announce(sender)
        if bench.take(lambda frame: sender.mac in frame.data):
            return
    raise MissingFrame(f"the switch forwards nothing, even after {_LONGEST_DELAYS} s", cause)
