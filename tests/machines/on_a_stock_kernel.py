"""Tests that need a distribution's kernel modules. `test_vagrant.py` runs them in its guest."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from lab.net.channel.remote import LabConnection
from tests.net.helpers import eventually

SCTP = 132
TUNNELS = {
    "vxlan": "vxlan id 1 dstport 4789 noudpcsum",
    "vxlan with checksums": "vxlan id 1 dstport 4789 udpcsum",
    "gre": "gre",
    "gre with checksums": "gre csum",
    "ipip": "ipip",
}


def send(lab, address, protocol=0):
    data = bytes(range(256)) * 4000
    open_socket = LabConnection(lab.name).supervisor.open_socket
    with (
        open_socket("h2", socket.AF_INET, socket.SOCK_STREAM, protocol) as server,
        open_socket("h1", socket.AF_INET, socket.SOCK_STREAM, protocol) as client,
        ThreadPoolExecutor() as pool,
    ):
        server.bind((address, 9000))
        server.listen()
        client.settimeout(60)
        client.connect((address, 9000))
        pool.submit(
            lambda: [client.sendall(data[n : n + 64000]) for n in range(0, len(data), 64000)]
        )
        with server.accept()[0] as connection:
            connection.settimeout(60)
            assert connection.makefile("rb").read(len(data)) == data


def dig(lab, kind):
    for number, (here, there) in enumerate((("h1", "h2"), ("h2", "h1")), 1):
        line = f"""ip link add way type {kind} local {lab.address(here)} remote {lab.address(there)}
            ip address add 192.168.9.{number}/24 dev way; ip link set way up"""
        lab.run(here, ["sh", "-ec", line], check=True)


@pytest.mark.parametrize("kind", TUNNELS.values(), ids=TUNNELS)
def test_tcp_inside_a_tunnel_crosses(start_lab, kind):
    lab = start_lab("single")
    dig(lab, kind)
    send(lab, "192.168.9.2")
    assert set(lab.counters("r1")["drops"]) <= {"receive_overrun"}


def test_with_its_offload_turned_on_again_it_is_counted(start_lab):
    lab = start_lab("single")
    lab.run("h1", ["ethtool", "-K", "eth0", "tx-udp_tnl-segmentation", "on"], check=True)
    dig(lab, TUNNELS["vxlan"])
    with lab.socket("h2") as server, lab.socket("h1") as client:
        server.bind(("", 9000))
        server.listen()
        client.connect(("192.168.9.2", 9000))
        client.send(bytes(10_000))
        eventually(lambda: lab.counters("r1")["drops"].get("tunnel_offload"))


def test_sctp_crosses_and_keeps_its_checksum_over_a_delayed_link(start_lab):
    lab = start_lab("single")
    lab.impair("r1", "h2", delay="1ms")
    send(lab, lab.address("h2"), SCTP)


def test_a_ring_gets_over_an_offload_that_the_kernel_cannot_describe(start_lab):
    lab = start_lab("single")
    send(lab, lab.address("h2"))
    assert "socket:" in lab.run("h1", ["sh", "-c", "cat /proc/$(pgrep -x lab-router)/maps"]).stdout
    lab.run("h1", ["ethtool", "-K", "eth0", "tx-udp-segmentation", "on"], check=True)
    with lab.socket("h1", socket.SOCK_DGRAM) as client:
        client.setsockopt(socket.IPPROTO_UDP, 103, 1000)  # UDP_SEGMENT
        client.sendto(bytes(20_000), (lab.address("h2"), 9000))
    eventually(lambda: lab.ping("h1", "h2"))
    assert lab.counters("r1")["drops"]["unknown_offload"] >= 1
