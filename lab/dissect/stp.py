"""This module describes the messages (BPDUs) of the spanning tree protocol, IEEE 802.1D.

A bridge's ID is shown as its priority and its MAC. The bridge with the lowest ID becomes the root.
"""

from scapy.layers.l2 import STP

from lab.dissect.message import require, with_facts

_CONFIGURATION = 0
_RAPID = 2
_CHANGE_NOTIFICATION = b"\0\0\0\x80"  # This whole BPDU is too short for Scapy's layer.
_PROTOCOL_NAMES = {0: "STP", 2: "RSTP", 3: "MSTP"}
_FLAGS = {
    0x02: "proposal",
    0x40: "agreement",
    0x01: "topology change",
    0x80: "change acknowledged",
}
_ROLE_MASK = 0x0C
_ROLES = {0x04: "alternate", 0x08: "root", 0x0C: "designated"}


def describe_stp(message: bytes) -> str:
    """Describe a BPDU: the root that the sender believes in, its cost to it, and the sender."""
    if message.startswith(_CHANGE_NOTIFICATION):
        return "STP topology change notification"
    bpdu = STP(message)
    require(bpdu.proto == 0 and bpdu.bpdutype in (_CONFIGURATION, _RAPID))
    facts = [
        f"root {bpdu.rootid}/{bpdu.rootmac}",
        f"cost {bpdu.pathcost}",
        f"bridge {bpdu.bridgeid}/{bpdu.bridgemac}",
        f"port {bpdu.portid:#06x}",
    ]
    if role := _ROLES.get(bpdu.bpduflags & _ROLE_MASK):
        facts.append(f"role {role}")
    facts += [word for bit, word in _FLAGS.items() if bpdu.bpduflags & bit]
    return with_facts(f"{_PROTOCOL_NAMES[bpdu.version]} configuration", facts)
