"""These tests capture frames with `lab capture`, and read them with other tools."""

import shutil
import subprocess
import sys

from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.utils import rdpcap

from lab.dissect import NRP
from tests.net.helpers import as_user


def test_tshark_and_scapy_read_a_capture_with_nrp_in_it(cli):
    # If the router had a neighbour, its first frame could hold routes that it had just received.
    cli("up", "single")
    with cli.popen(
        "capture", "h2:eth0", "-w", "-", stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as capture:
        capture.stderr.readline()
        cli("node", "r1", "start")
        cli("wait")
        cli("ping", "h1", "h2", "-c", 1)
        cli("down")
        pcap = capture.stdout.read()
    assert capture.returncode == 0

    # Wireshark refuses Lua scripts to root.
    fields = [word for name in ("mac", "prefix", "slash", "dist") for word in ("-e", f"nrp.{name}")]
    tshark = [
        *as_user(54321),
        shutil.which("tshark"),
        "-X",
        f"lua_script:{cli('capture', '--dissector').stdout.strip()}",
        "-r",
        "-",
    ]
    read = subprocess.run(
        [*tshark, "-Y", "nrp.flag == 1 && eth.dst == ff:ff:ff:ff:ff:ff", "-T", "fields", *fields],
        input=pcap,
        capture_output=True,
    )
    assert read.stdout.decode().split() == [
        "02:00:00:03:00:01",
        "10.0.1.0,10.0.2.0",
        "24,24",
        "0,0",
    ], read.stderr
    assert (
        subprocess.run([*tshark, "-Y", "icmp"], input=pcap, capture_output=True).stdout.count(
            b"Echo (ping)"
        )
        == 2
    )

    (cli.folder / "h2.pcap").write_bytes(pcap)
    summaries = [
        frame[NRP].mysummary() for frame in rdpcap(str(cli.folder / "h2.pcap")) if NRP in frame
    ]
    assert "NRP NEW 10.0.1.0/24=0 10.0.2.0/24=0" in summaries


def test_a_line_for_each_frame(cli):
    cli("up", "single")
    with cli.popen(
        "capture",
        "h1",
        "--no-nrp",
        "--count",
        4,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as capture:
        capture.stderr.readline()
        cli("ping", "h1", "h2", "-c", 1)
        assert [line.split(" ", 1)[1] for line in capture.stdout.read().splitlines()] == [
            "eth0 out ARP who has 10.0.1.1? tell 10.0.1.2",
            "eth0 in  ARP 10.0.1.1 is at 02:00:00:03:00:00",
            "eth0 out 10.0.1.2 > 10.0.2.2 ICMP echo request, ttl 64, 84 bytes, DF",
            "eth0 in  10.0.2.2 > 10.0.1.2 ICMP echo reply, ttl 63, 84 bytes",
        ]


def test_a_capture_keeps_vlan_tags(cli):
    cli("up", "single")
    frame = bytes(
        Ether(dst="ff:ff:ff:ff:ff:ff", src="02:00:00:00:00:09")
        / Dot1AD(vlan=7)
        / Dot1Q(vlan=42, prio=3)
        / ARP(psrc="10.0.1.9", pdst="10.0.1.8", hwsrc="02:00:00:00:00:09")
    )
    send = (
        "import socket; s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW); "
        f"s.bind(('eth0', 0)); s.send({frame!r})"
    )
    outputs = []
    for options in (["-w", "-"], []):
        words = ["capture", "r1:eth0", "--no-nrp", "-c", 1, *options]
        with cli.popen(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as capture:
            capture.stderr.readline()
            cli("exec", "h1", "--", sys.executable, "-c", send)
            outputs.append(capture.stdout.read())
    assert outputs[0].endswith(frame)
    assert b"VLAN 7: VLAN 42: ARP who has 10.0.1.8?" in outputs[1]
