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
                b"".join(SEEDS),
                b"1.0.0.0/8 via 10.0.0.2 dev eth0\n1.0.0.0 0.0.0.0 255.0.0.0 0",
            ]
        ):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup(
            [*sys.argv, corpus], lambda data: (run(data), run(data, rip=True), run_route_file(data))
        )
        atheris.Fuzz()
