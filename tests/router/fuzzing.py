"""Bytes become a script of frames, pauses and link changes. No script may stop the router.

`python -m tests.router.fuzzing -max_total_time=60` searches for one with atheris
(`scripts/setup bench` installs it); test_fuzzing.py runs seeded ones in every test run.
"""

import struct
import sys

STEP = struct.Struct("BBH")
ETHERTYPES = (b"\x08\x00", b"\x08\x06", b"\x11\x06")
RAW, MENDED, OFFLOADED, PAUSE, CARRIER = range(5)


def step(action, port, payload=b"", ethertype=0):
    return STEP.pack(action, port + 3 * ethertype, len(payload)) + payload


def run(script, rip=False):
    """Return the number of frames that came out."""
    from router import routefile
    from router.core import Router
    from router.nrp.settings import NrpSettings
    from router.port import Port
    from router.rip.settings import RipSettings as RipSettings
    from router.wire import checksum, icmp, ipv4, nrp, offload

    ports = [
        Port(f"eth{n}", bytes([2, 0, 0, 0, 0, n]), 0x0A000001 + (n << 8), 24, mtu)
        for n, mtu in enumerate((1500, 576, 68))
    ]
    static, _ = routefile.parse([(1, "default via 10.0.2.2")], ports, "")
    protocol = {"nrp": None, "rip": RipSettings()} if rip else {"nrp": NrpSettings()}
    router, now, sent = Router(ports, static, now=0.0, **protocol), 0.0, 0
    router.output.observer = lambda _step, packet, _details: icmp.echo_ident(packet)
    for port in ports:  # neighbours are known, so that packets get all the way out
        request = struct.pack(
            "!HHBBH6sI6sI", 1, 0x800, 6, 4, 1, b"\2abcde", port.address + 1, bytes(6), port.address
        )
        router.receive(port, port.mac + b"\2abcde\x08\x06" + request, now)
    while len(script) >= STEP.size:
        action, where, size = STEP.unpack_from(script)
        data, script = script[STEP.size :][:size], script[STEP.size + size :]
        action, port, ethertype, pending = (
            action % 5,
            ports[where % 3],
            ETHERTYPES[where // 3 % 3],
            offload.NONE,
        )
        if action == PAUSE:
            now += where / 4
        elif action == CARRIER:
            router.set_carrier(port, not port.up, now)
        else:
            if action == OFFLOADED:
                pending, data = (
                    data[: offload.SIZE].ljust(offload.SIZE, b"\0"),
                    data[offload.SIZE :],
                )
            if action != RAW and ethertype == ETHERTYPES[0] and len(data) >= 20:
                data, end = (
                    data[:2] + len(data).to_bytes(2, "big") + data[4:],
                    max(20, (data[0] & 15) * 4),
                )
                data = checksum.with_checksum(data[:end], 10) + data[end:]
            router.receive(port, port.mac + b"\2abcde" + ethertype + data, now, pending)
        router.tick(now)
        for out, frame, left in router.output.frames:
            payload = frame[14:]
            if frame[12:14] == ETHERTYPES[0]:
                assert ipv4.validate(payload)[0] == payload
                assert len(payload) <= out.mtu or offload.wire_size(payload, left) <= out.mtu
            elif frame[12:14] == ETHERTYPES[2]:
                assert len(payload) <= out.mtu
                nrp.parse(payload)
        sent += len(router.output.frames)
        router.output.frames.clear()
        router.output.take_log()
    return sent


def rip_seed():
    """A response with no UDP checksum, so that a changed one is still valid, and then a pause."""
    ip = bytes.fromhex("4500 0000 0000 0000 0111 0000 0a000002 e0000009")
    response = bytes.fromhex("0202 0000 0002 0000 ac100000 ffff0000 00000000 00000001")
    return step(MENDED, 0, ip + bytes.fromhex("0208 0208 0020 0000") + response) + step(PAUSE, 2)


def run_route_file(data):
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
