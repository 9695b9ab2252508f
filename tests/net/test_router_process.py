"""These tests run `lab-router` by itself, and under floods of packets."""

import re
import subprocess
import sys

import pytest

FLOOD = """
import os, socket, struct, sys, time
from router.wire import ipv4
kind, target, flows = sys.argv[1], bytes.fromhex(sys.argv[2].replace(":", "")), int(sys.argv[3])
def frame(n):
    if kind == "nrp":
        first = 0xAC100000 + n * 185
        records = b"".join(struct.pack("!IHH", first + i, 32, 1) for i in range(185))
        return b"\\x11\\x06" + struct.pack("!BB6s", 185, 0, b"\\2abcd" + bytes([n % 50])) + records
    to = 0x0A000302 if kind == "data" else 0x0A400002 + n
    return b"\\x08\\x00" + ipv4.build(0x0A000163 + (n % flows << 8), to, 253, bytes(1000), 0, 0)
frames = [target + b"\\2abcde" + frame(n) for n in range(3000)]
sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
sock.bind(("eth0", 0))
end = time.monotonic() + 4.5
for _ in range(3000):
    if time.monotonic() < end:
        for data in frames:
            sock.send(data)
"""
NETWORK = """
hosts: [h1, h2, h3]
routers: [r1, r2, r3]
switches: [s1]
links: [[h1, s1], [r1, s1], [r3, s1], [r1, r2], [r2, h2], {ends: [r1, h3], subnet: 10.64.0.0/16}]
"""


@pytest.mark.parametrize("kind", ["data", "unresolvable", "nrp"])
def test_under_a_flood_memory_is_bounded_and_no_neighbour_dies(start_lab, tmp_path, kind):
    (tmp_path / "net.yaml").write_text(NETWORK)
    lab = start_lab(tmp_path / "net.yaml")
    mac = lab.run("r1", ["cat", "/sys/class/net/eth0/address"]).stdout.strip()
    # On a busy machine the fast path may keep up with one flow. Many flows take the slow path.
    for flows in (1, *[3000] * 5):
        lab.run("h1", [sys.executable, "-c", FLOOD, kind, mac, str(flows)], check=True)
        if "receive_overrun" in lab.counters("r1")["drops"]:
            break
    assert lab.counters("r1")["drops"]["receive_overrun"] > 0, (
        "the flood should be more than it can read"
    )
    # The first requests may still find the router's queue full.
    lab.run("h1", ["ping", "-n", "-c", "1", "-i", "0.2", "-w", "20", "h2"], check=True)
    for router in ("r1", "r2", "r3"):
        assert not re.search(r"neighbour 02:00:\S+ on \S+ lost", lab.logs(router))
    peaks = lab.run("h1", ["sh", "-c", "grep -h VmHWM /proc/[0-9]*/status"]).stdout
    assert max(map(int, re.findall(r"\d+", peaks))) < (200 if kind == "nrp" else 60) * 1024


def test_it_runs_by_itself_on_an_untidy_table_and_on_addresses_that_the_kernel_lacks(
    start_lab, tmp_path
):
    filler = "".join(
        f"192.{n // 250 + 1}.{n % 250}.0 192.{n // 250 + 1}.{n % 250}.2 255.255.255.0 {n % 4}\n"
        for n in range(20_000)
    )
    (tmp_path / "table").write_text(filler + "192.168.3.0 192.0.1.2 255.255.254.0 0\n")
    lab = start_lab("pcom", router="kernel")
    lab.stop_router("r0")
    lab.run("r0", ["ip", "address", "flush", "r-1"], check=True)
    command = [
        sys.executable,
        "-m",
        "router",
        "--no-nrp",
        "--rtable",
        str(tmp_path / "table"),
        "rr-0-1",
        "r-0",
        "r-1=192.168.1.1/24",
    ]
    with lab.popen("r0", command, stderr=subprocess.PIPE, text=True) as router:
        try:
            lines = [router.stderr.readline() for _ in range(4)]
            assert ["warning" in line for line in lines] == [True, True, True, False]
            assert "15,001 static routes" in lines[3]
            assert lab.traceroute("h1", "h2") == ["r0", "r1", "h2"]
        finally:
            router.terminate()


def test_bad_arguments_get_a_line_and_status_2(start_lab):
    lab = start_lab("single")
    for words, message in (
        ("eth9", "there is no interface 'eth9'"),
        ("eth0 eth0", "eth0 is given twice"),
        ("lo", "not an Ethernet interface"),
        ("eth0=10.0.0.1", "needs a host's address and a length"),
        ("eth0 --rtable /missing", "/missing: cannot be read"),
        ("eth0 --nrp daed=9", "'daed' is not an NRP setting"),
        ("eth0 --rate eth0=fast", "--rate needs bits a second"),
        ("eth0 --ttl 256", "--ttl needs a number from 1 to 255"),
        ("eth0 --passive eth1", "'eth1' is not one of the router's interfaces"),
    ):
        done = lab.run("r1", ["lab-router", *words.split()])
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert message in done.stderr
