"""This module parses and builds ARP packets for IPv4 over Ethernet (RFC 826)."""

import struct
from dataclasses import dataclass

from router.drops import Drop, Malformed
from router.wire import ethernet

REQUEST, REPLY = 1, 2
_ETHERNET_AND_IPV4 = struct.pack("!HHBB", 1, 0x0800, 6, 4)
"""Every packet begins with the hardware type, the protocol type and their address lengths."""
_BODY_OFFSET = len(_ETHERNET_AND_IPV4)
_BODY = struct.Struct("!H6sI6sI")  # the fields of ArpMessage, in their order


@dataclass(frozen=True)
class ArpMessage:
    """An ArpMessage is a request or a reply."""

    operation: int
    sender_mac: bytes
    sender_ip: int
    target_mac: bytes
    target_ip: int


def parse(payload: bytes) -> ArpMessage:
    if len(payload) < _BODY_OFFSET + _BODY.size or payload[:_BODY_OFFSET] != _ETHERNET_AND_IPV4:
        raise Malformed(Drop.BAD_ARP)
    message = ArpMessage(*_BODY.unpack_from(payload, _BODY_OFFSET))
    if message.operation not in (REQUEST, REPLY):
        raise Malformed(Drop.BAD_ARP)
    return message


def build(m: ArpMessage) -> bytes:
    body = _BODY.pack(m.operation, m.sender_mac, m.sender_ip, m.target_mac, m.target_ip)
    return _ETHERNET_AND_IPV4 + body


def reply_frame(request: ArpMessage, mac: bytes) -> bytes:
    """Return the frame which answers that the requested address belongs to this MAC."""
    reply = ArpMessage(REPLY, mac, request.target_ip, request.sender_mac, request.sender_ip)
    return request.sender_mac + mac + ethernet.ARP + build(reply)
