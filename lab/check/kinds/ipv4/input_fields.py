"""The fields of a packet that experiments change, one at a time, to find what a failure needs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from socket import inet_aton
from typing import Any

from lab.check.engine.model import ExpectedOutput, Field, InputField
from lab.check.harness.trace import Send, Setup
from lab.check.kinds.ipv4.model import fields
from lab.check.kinds.ipv4.model.fields import (
    ICMP,
    IP_TYPE,
    TCP,
    UDP,
    internet_checksum,
    overwrite,
    pack_u16,
    to_int,
)
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.peers import ArpPeers

_PROTOCOLS = {"ICMP": ICMP, "UDP": UDP, "TCP": TCP}


def fix_checksums(frame: bytes) -> bytes:
    """Set the IP length and the checksums. UDP may go without one."""
    frame = overwrite(overwrite(frame, 16, pack_u16(len(frame) - 14)), 24, bytes(2))
    frame = overwrite(frame, 24, internet_checksum(frame[14:34]))
    if frame[23] == ICMP:
        frame = overwrite(frame, 36, bytes(2))
        return overwrite(frame, 36, internet_checksum(frame[34:]))
    return overwrite(frame, 38, pack_u16(len(frame) - 34) + bytes(2)) if frame[23] == UDP else frame


def _axis(
    name: str,
    read: Callable[[Send, ExpectedOutput], Any],
    values: Callable[[Setup], Sequence[Any]],
    change: Callable[[Setup, Send, Any], Send | bytes],
) -> InputField:
    """Only a valid packet with no options is varied."""

    def value_in(output: ExpectedOutput) -> Any:
        data = output.cause.data if output.cause else b""
        is_plain = data[12:15] == IP_TYPE + b"\x45" and len(data) >= 42
        is_valid = is_plain and not any(internet_checksum(data[14:34]))
        return read(output.cause, output) if output.cause and is_valid else None

    def write(setup: Setup, send: Send, value: Any) -> Send:
        changed = change(setup, send, value)
        send = changed if isinstance(changed, Send) else replace(send, data=changed)
        return replace(send, data=fix_checksums(send.data))

    return InputField(name, value_in, lambda setup, _: values(setup), write)


def _field(field: Field, *values: int, bits: int = 0xFFFF) -> InputField:
    size = len(field.extract(bytes(42)))

    def change(_setup: Setup, send: Send, value: int) -> bytes:
        whole = to_int(field.extract(send.data)) & ~bits | value & bits
        return overwrite(send.data, field.start, pack_u16(whole)[-size:])

    return _axis(
        field.name,
        lambda send, _: to_int(field.extract(send.data)) & bits,
        lambda _: values,
        change,
    )


def _neighbours(setup: Setup) -> dict[str, Neighbour]:
    everybody = setup.peers.all_neighbours if isinstance(setup.peers, ArpPeers) else []
    return {neighbour.interface: neighbour for neighbour in reversed(everybody)}


def _from(setup: Setup, send: Send, interface: str) -> Send:
    old, new = _neighbours(setup)[send.interface], _neighbours(setup)[interface]
    is_for_router = send.data[30:34] == inet_aton(old.router_ip)
    addresses = inet_aton(new.ip) + (inet_aton(new.router_ip) if is_for_router else b"")
    macs = bytes.fromhex(f"{new.router_mac}{new.mac}".replace(":", ""))
    return replace(
        send, interface=interface, data=overwrite(overwrite(send.data, 0, macs), 26, addresses)
    )


def _resized(_setup: Setup, send: Send, size: int) -> bytes:
    return (send.data + bytes(range(1, 251)) * 6)[: 14 + min(max(size, 28), 1500)]


def _with_protocol(_setup: Setup, send: Send, name: str) -> bytes:
    start = b"\x08\0" if name == "ICMP" else b"\xa0\1"
    return overwrite(overwrite(send.data, 23, bytes([_PROTOCOLS[name]])), 34, start)


INPUT_FIELDS = [
    _axis(
        "the protocol",
        lambda send, _: next((k for k, v in _PROTOCOLS.items() if v == send.data[23]), None),
        lambda _: list(_PROTOCOLS),
        _with_protocol,
    ),
    _axis(
        "the packet's length",
        lambda send, _: len(send.data) - 14,
        lambda _: (84, 28, 500),
        _resized,
    ),
    _axis(
        "the incoming interface",
        lambda send, _: send.interface,
        lambda setup: sorted(_neighbours(setup)),
        _from,
    ),
    _axis(
        "the outgoing interface",
        lambda _, output: (
            output.interface if output.role.category in ("forwarded", "arp") else None
        ),
        lambda setup: sorted(_neighbours(setup)),
        lambda setup, send, name: overwrite(send.data, 30, inet_aton(_neighbours(setup)[name].ip)),
    ),
    _field(fields.TTL, 64, 1),
    _field(fields.TOS, 0),
    _field(Field("the fragment offset", 20, 22), 0, bits=0x1FFF),
    _field(Field("the field of flags", 20, 21), 0, bits=0xE0),
    _field(fields.IDENTIFICATION, 1),
    _field(Field("the first byte after the IP header", 34, 35), 8, 160),
    _field(Field("the last byte of the destination", 33, 34), 2),
]
