"""This module fuzzes the router. It reads any bytes as a script of frames, pauses and link changes.

No script may crash the router, or make it send an invalid frame. To search for such a script with
atheris, run `scripts/setup bench` and then `python -m tests.router.fuzzing -max_total_time=60`.
In every test run, test_fuzzing.py runs scripts that it makes from a few seeds.
"""

import struct
import sys

STEP = struct.Struct("BBH")
"""A step has an action, a number that selects the port and the ethertype, and a payload's size."""
IPV4, ARP, NRP = b"\x08\x00", b"\x08\x06", b"\x11\x06"
ETHERTYPES = (IPV4, ARP, NRP)
RAW, REPAIRED, OFFLOADED, PAUSE, CARRIER = range(5)
"""These are the actions. RAW sends the payload unchanged. REPAIRED first corrects its IP length and
checksum. OFFLOADED does that too, and takes a vnet_hdr from the beginning of the payload."""
NEIGHBOUR_MAC = b"\2abcde"
OSPF_US = 0x0A000001


def step(action, port, payload=b"", ethertype=0):
    return STEP.pack(action, port + 3 * ethertype, len(payload)) + payload


def run(script, rip=False):
    """Run a script, and return the number of frames that the router sent."""
    from router import routefile
    from router.core import Router
    from router.nrp.settings import NrpSettings
    from router.port import Port
    from router.rip.settings import RipSettings
    from router.wire import checksum, icmp, ipv4, nrp, offload

    ports = [
        Port(f"eth{n}", bytes([2, 0, 0, 0, 0, n]), 0x0A000001 + (n << 8), 24, mtu)
        for n, mtu in enumerate((1500, 576, 68))
    ]
    static, _ = routefile.parse([(1, "default via 10.0.2.2")], ports, "")
    protocol = {"nrp": None, "rip": RipSettings()} if rip else {"nrp": NrpSettings()}
    router, now, sent = Router(ports, static, now=0.0, **protocol), 0.0, 0
    router.output.observer = lambda _step, packet, _details: icmp.echo_ident(packet)
    for port in ports:  # fill the ARP cache, so that forwarded packets are really sent
        addresses = (NEIGHBOUR_MAC, port.address + 1, bytes(6), port.address)
        request = struct.pack("!HHBBH6sI6sI", 1, 0x800, 6, 4, 1, *addresses)
        router.receive(port, port.mac + NEIGHBOUR_MAC + ARP + request, now)
    while len(script) >= STEP.size:
        action, where, size = STEP.unpack_from(script)
        data, script = script[STEP.size :][:size], script[STEP.size + size :]
        action %= 5
        port = ports[where % 3]
        ethertype = ETHERTYPES[where // 3 % 3]
        vnet_hdr = offload.NONE
        if action == PAUSE:
            now += where / 4
        elif action == CARRIER:
            router.set_carrier(port, not port.up, now)
        else:
            if action == OFFLOADED:
                vnet_hdr = data[: offload.SIZE].ljust(offload.SIZE, b"\0")
                data = data[offload.SIZE :]
            if action != RAW and ethertype == IPV4 and len(data) >= 20:
                data = data[:2] + len(data).to_bytes(2, "big") + data[4:]
                header_size = max(20, (data[0] & 15) * 4)
                data = checksum.with_checksum(data[:header_size], 10) + data[header_size:]
            router.receive(port, port.mac + NEIGHBOUR_MAC + ethertype + data, now, vnet_hdr)
        router.tick(now)
        for egress, frame, vnet_hdr in router.output.frames:
            payload = frame[14:]
            if frame[12:14] == IPV4:
                assert ipv4.validate(payload)[0] == payload
                mtu = egress.mtu
                assert len(payload) <= mtu or offload.wire_size(payload, vnet_hdr) <= mtu
            elif frame[12:14] == NRP:
                assert len(payload) <= egress.mtu
                nrp.parse(payload)
        sent += len(router.output.frames)
        router.output.frames.clear()
        router.output.take_log()
    return sent


def rip_seed():
    """Return a RIP response and a pause. It has no UDP checksum, so it stays valid when changed."""
    ip = bytes.fromhex("4500 0000 0000 0000 0111 0000 0a000002 e0000009")
    response = bytes.fromhex("0202 0000 0002 0000 ac100000 ffff0000 00000000 00000001")
    return step(REPAIRED, 0, ip + bytes.fromhex("0208 0208 0020 0000") + response) + step(PAUSE, 2)


def run_ospf(script):
    """Give packets to a router with adjacent neighbours. Return the size of its largest table.

    A step's action is the packet's type. The packet, and each LSA in it, gets a right checksum.
    """
    from router.core import Router
    from router.ospf.entry import OSPF
    from router.port import Port
    from router.wire import checksum, ipv4, ospf

    ports = [Port(f"eth{n}", bytes([2, 0, 0, 0, 0, n]), OSPF_US + (n << 8), 24) for n in range(2)]
    ports[0].point_to_point = True
    router = Router(ports, [], None, 0.0, protocols=[(OSPF, OSPF.lab_settings)])
    now, largest = 0.0, 0
    script = _ospf_adjacency() + script
    while len(script) >= STEP.size:
        action, where, size = STEP.unpack_from(script)
        data, script = script[STEP.size :][:size], script[STEP.size + size :]
        port = ports[where % 2]
        if action % 6 == 0:
            now += where / 16
        else:
            sender, body = port.address + 1 + where // 2 % 3, _with_lsa_checksums(action % 6, data)
            header = struct.pack("!BBHII12x", 2, action % 6, 24 + len(body), sender, 0)
            message = checksum.with_checksum(header + body, 12)
            packet = ipv4.build(sender, ospf.ALL_SPF_ROUTERS, ospf.IP_PROTOCOL, message, 0, 0, 1)
            router.receive(port, port.mac + NEIGHBOUR_MAC + IPV4 + packet, now)
        for _ in range(10):
            router.tick(now)
        assert router.next_tick > now, "the router would spin"
        for _, frame, _ in router.output.frames:
            if not ipv4.header(frame[14:]).fragment:
                ospf.parse(frame[34:])
        router.output.frames.clear()
        router.output.take_log()
        router.routing.database(now)
        largest = max(largest, router.table.size)
    return largest


def _with_lsa_checksums(packet_type, body):
    from scapy.utils import fletcher16_checkbytes

    body, start = bytearray(body), 4
    while packet_type == 4 and start + 20 <= len(body):
        end = start + max(20, int.from_bytes(body[start + 18 : start + 20], "big"))
        body[start + 16 : start + 18] = fletcher16_checkbytes(bytes(body[start + 2 : end]), 14)
        start = end
    return bytes(body)


def _ospf_step(body, where=0):
    from router.wire import ospf

    data = ospf.build(ospf.OspfPacket(0, 0, body))
    return STEP.pack(data[1], where, len(data) - 24) + data[24:]


def _ospf_adjacency():
    """Return the steps that make one neighbour on each port adjacent. On port 1 it is the DR."""
    from router.wire.ospf import Description, Hello

    script = b""
    for where, designated in enumerate((0, OSPF_US + 257)):
        script += _ospf_step(Hello(0xFFFFFF00, 1, 2, 1, 4, designated, 0, [OSPF_US]), where)
        script += _ospf_step(Description(1500, 2, 7, 1, []), where)
        script += _ospf_step(Description(1500, 2, 1, 2, []), where)
    return script + STEP.pack(0, 4, 0)


def ospf_seeds():
    from router.wire import lsa
    from router.wire.ospf import Description, LsAck, LsRequest, LsUpdate

    peer, designated, mask = OSPF_US + 1, OSPF_US + 257, 0xFFFFFF00
    to_us, transit = (
        lsa.RouterLink(1, OSPF_US, peer, 1),
        lsa.RouterLink(2, designated, designated, 1),
    )
    lsas = [
        lsa.build(lsa.LsaKey(*key), 1, body)
        for key, body in [
            ((1, peer, peer), lsa.RouterBody(3, (to_us, lsa.RouterLink(3, 9 << 24, mask, 1)))),
            ((1, designated, designated), lsa.RouterBody(0, (transit,))),
            ((2, designated, designated), lsa.NetworkBody(mask, (designated, OSPF_US))),
            ((3, 8 << 24, peer), lsa.SummaryBody(mask, 1)),
            ((4, 7, peer), lsa.SummaryBody(0, 1)),
            ((5, 6 << 24, 7), lsa.ExternalBody(mask, 1, True, 9 << 24)),
            ((1, OSPF_US, OSPF_US), lsa.RouterBody(0, ())),
        ]
    ]
    headers = [each.header for each in lsas]
    return [
        *(
            _ospf_step(LsUpdate([each.pack()]), n % 2) + STEP.pack(0, 2, 0)
            for n, each in enumerate(lsas)
        ),
        _ospf_step(LsUpdate([each.with_age(3600).pack() for each in lsas[:3]])),
        _ospf_step(LsAck(headers)),
        _ospf_step(LsRequest([header.key for header in headers[-1:]])),
        _ospf_step(Description(1500, 2, 7, 5, [])) * 2
        + _ospf_step(Description(1500, 2, 1, 6, headers)),
        _ospf_adjacency(),
    ]


def run_route_file(data):
    """Return the routes and warnings of a route file, or None if the router refuses the file."""
    from router import routefile
    from router.port import Port
    from router.textfile import FileError

    try:
        lines = enumerate(data.decode(errors="replace").split("\n"))
        return routefile.parse(lines, [Port("eth0", bytes(6), 0x0A000001, 24)], "")
    except FileError:
        return None


if __name__ == "__main__":
    import tempfile
    from pathlib import Path

    import atheris

    with atheris.instrument_imports(include=["router"]):
        import router.core
        import router.routefile  # noqa: F401

    from tests.router.test_fuzzing import SEEDS

    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(
            [
                *SEEDS,
                rip_seed(),
                *ospf_seeds(),
                b"".join(ospf_seeds()),
                b"".join(SEEDS),
                b"1.0.0.0/8 via 10.0.0.2 dev eth0\n1.0.0.0 0.0.0.0 255.0.0.0 0",
            ]
        ):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup(
            [*sys.argv, corpus],
            lambda data: (run(data), run(data, rip=True), run_ospf(data), run_route_file(data)),
        )
        atheris.Fuzz()
