"""These tests check that each frame is forwarded or counted, at any rate and with any offload."""

import re
import signal
import socket
import subprocess
import sys
import time

import pytest

from tests.net.helpers import eventually, transfer

UDP_SEGMENT = 103
SEND = """
import socket, sys
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
for number in range(int(sys.argv[2])):
    sock.sendto(number.to_bytes(4, "big") * 250, (sys.argv[1], 9000))
"""
MOVES = """
import collections, selectors, socket
from router.fast_path import rx_queue
from router.linux import raw
sender, sent, read = raw.open_socket("lo", bytes(2)), [], []
def send(count):
    for _ in range(count):
        sent.append(bytes(22) + b"\\x88\\xb5" + len(sent).to_bytes(50, "big"))
        sender.send(sent[-1])
def set_filter(sock, steps, real=raw.set_filter):
    send(3), real(sock, steps), send(3)
raw.set_filter = set_filter
sock = raw.open_socket("lo", b"\\x88\\xb5")
port = rx_queue.RxQueue(sock, collections.Counter(), selectors.DefaultSelector(), None, rings=True)
def take(batches):
    read.extend(bytes(frame) for batch in batches for frame in batch)
send(100), take(port.read(64, 0))
print(port._queue.slot_size)
take([port.check_idle(rx_queue.RING_KEPT_SECONDS)]), send(5), take(port.read(64, 40))
print(port._queue.slot_size, read == sent)
"""
# On one core, the sender wakes in the middle of whatever the reader does, and fills the ring.
INTERRUPTED = """
import collections, os, socket, time
from router.fast_path import rx_buffers
from router.linux import raw
ring = rx_buffers.PacketRing(8192, collections.Counter())
ring.socket.bind(("lo", 0x88B5))
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
BURSTS, FRAMES = 1000, 1100
if not os.fork():
    sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    sender.bind(("lo", 0))
    for _ in range(BURSTS):
        for _ in range(FRAMES):
            sender.send(bytes(12) + b"\\x88\\xb5" + bytes(46))
        time.sleep(0.0001)
    os._exit(0)
os.nice(19)
def drain():
    read = 0
    while frames := ring.read(512):
        read += len(frames)
        ring.release()
    return read
read = 0
while not os.waitpid(-1, os.WNOHANG)[0]:
    read += drain()
read += drain()
print(BURSTS * FRAMES - read - raw.lost_frames(ring.socket))
"""
# These offloads may stay on. Each key gives the reason.
HARMLESS = {
    "a checksum or a super-frame that the offload header describes": r"tx-tcp.*|.*-ip-generic",
    "the name of a group": r".*-offload|.*checksumming",
    "a frame's place in memory": r"highdma|.*scatter-gather.*",
    "a tag, which the router ignores": r".*-vlan-.*",
}


def datagrams_at(lab, host):
    """Return how many datagrams a host has received. No socket listens, so they are NoPorts."""
    names, values = re.findall(r"^Udp: (.*)", lab.run(host, ["cat", "/proc/net/snmp"]).stdout, re.M)
    return int(values.split()[names.split().index("NoPorts")])


def quiet_lab(start_lab):
    lab = start_lab("single")
    assert lab.ping("h1", "h2")
    lab.run("h2", ["ip", "route", "add", "blackhole", lab.address("h1")], check=True)
    return lab


def rings(lab):
    return lab.run("h1", ["sh", "-c", "grep -h socket: /proc/[0-9]*/maps"]).stdout.count("\n")


@pytest.mark.parametrize("delay", ["0", "5ms"])
def test_every_datagram_of_a_flood_arrives_once_or_is_counted(start_lab, delay):
    lab = quiet_lab(start_lab)
    lab.impair("h1", "r1", delay=delay)
    lab.run("h1", [sys.executable, "-c", SEND, lab.address("h2"), "100000"], check=True)

    def accounted_for():
        counters = lab.counters("r1")
        lost = [*counters["drops"].values(), *counters["links"].get("eth0", {}).values()]
        return datagrams_at(lab, "h2") + sum(lost)

    eventually(lambda: accounted_for() >= 100_000)
    # A frame that comes as the router moves to a ring can be counted there, and still cross.
    assert accounted_for() < 105_000
    assert datagrams_at(lab, "h2") == lab.counters("r1")["forwarded"] - 2


def test_what_a_stopped_router_had_no_room_for_is_counted_and_the_rest_keeps_its_order(start_lab):
    lab = quiet_lab(start_lab)
    router = lab.run("h1", ["pgrep", "-f", "[-]-paused"]).stdout.strip()
    with lab.socket("h2", socket.SOCK_DGRAM) as server:
        server.bind(("", 9000))
        server.settimeout(10)
        for _ in range(2):  # The first burst makes the router change to a ring buffer.
            lab.run("h1", ["kill", "-STOP", router], check=True)
            lab.run("h1", [sys.executable, "-c", SEND, lab.address("h2"), "60"], check=True)
            lab.run("h1", ["kill", "-CONT", router], check=True)
            assert [int.from_bytes(server.recv(4), "big") for _ in range(60)] == [*range(60)]
            eventually(lambda: rings(lab) == 1)
    lab.run("h1", ["kill", "-STOP", router], check=True)
    lab.run("h1", [sys.executable, "-c", SEND, lab.address("h2"), "5000"], check=True)
    time.sleep(1.1)  # The router then finds that its ring is both old and full.
    lab.run("h1", ["kill", "-CONT", router], check=True)
    eventually(lambda: datagrams_at(lab, "h2") == 4096)
    assert lab.counters("r1")["drops"] == {"receive_overrun": 5000 - 4096}

    lab.run("h2", ["ip", "route", "del", lab.address("h1")], check=True)
    lab.link("h1", "r1", "down")
    lab.link("h1", "r1", "up")
    transfer(lab, "h1", "h2", 5_000_000)  # Super-frames are too large for that ring's slots.
    assert "send_failed" not in lab.counters("r1")["drops"]


def test_a_burst_in_which_no_flow_repeats_crosses_in_order(start_lab):
    lab = quiet_lab(start_lab)
    router = lab.run("h1", ["pgrep", "-f", "[-]-paused"]).stdout.strip()
    with (
        lab.socket("h2", socket.SOCK_DGRAM) as server,
        lab.socket("h1", socket.SOCK_DGRAM) as client,
    ):
        server.bind(("", 9000))
        server.settimeout(10)
        lab.run("h1", ["kill", "-STOP", router], check=True)
        for ttl in range(2, 120):
            client.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
            client.sendto(bytes([ttl]), (lab.address("h2"), 9000))
        lab.run("h1", ["kill", "-CONT", router], check=True)
        assert [server.recv(1)[0] for _ in range(2, 120)] == [*range(2, 120)]


def test_rare_offloads_are_off_beside_a_builtin_router_and_segmented_udp_crosses(start_lab):
    lab = quiet_lab(start_lab)
    features = lab.run("h1", ["ethtool", "-k", "eth0"]).stdout
    on = re.findall(r"(\S+): on$", features, re.M)
    assert "tx-tcp-segmentation" in on
    assert [name for name in on if not re.fullmatch("|".join(HARMLESS.values()), name)] == []
    with (
        lab.socket("h1", socket.SOCK_DGRAM) as client,
        lab.socket("h2", socket.SOCK_DGRAM) as server,
    ):
        server.bind(("", 9000))
        server.settimeout(10)
        client.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1000)
        client.sendto(bytes(20_000), (lab.address("h2"), 9000))
        assert [len(server.recv(2000)) for _ in range(20)] == [1000] * 20

        lab.run("h1", ["ethtool", "-K", "eth0", "tx-udp-segmentation", "on"], check=True)
        client.sendto(bytes(20_000), (lab.address("h2"), 9000))
        client.sendto(b"end", (lab.address("h2"), 9000))
        crossed = len([*iter(lambda: server.recv(2000), b"end")])
    assert (crossed, lab.counters("r1")["drops"]) in ((20, {}), (0, {"unknown_offload": 1}))


def test_frames_that_arrive_while_an_rx_queue_changes_buffer_are_read_once_in_order(start_lab):
    done = start_lab("single").run("h1", [sys.executable, "-c", MOVES], check=True)
    assert done.stdout.split() == ["2048", "0", "True"]


def test_a_frame_that_takes_a_slot_just_as_it_is_given_back_is_read(start_lab):
    done = start_lab("single").run("h1", [sys.executable, "-c", INTERRUPTED], check=True)
    assert done.stdout == "0\n", "this many frames were neither read nor counted"


def test_counters_and_capture_say_what_they_lost(cli):
    cli("up", "single")
    cli("ping", "h1", "h2", "-c", "1")
    with cli.popen("capture", "h1", "-w", "out", stderr=subprocess.PIPE, text=True) as capture:
        capture.stderr.readline()
        capture.send_signal(signal.SIGSTOP)
        cli("exec", "h1", sys.executable, "-c", SEND, "10.0.2.2", "10000")
        capture.send_signal(signal.SIGCONT)
        capture.terminate()
        assert re.search(r"missed [\d,]+ frames", capture.stderr.read())
    cli("link", "r1", "h2", "cut")
    cli("exec", "h1", sys.executable, "-c", SEND, "10.0.2.2", "7")
    eventually(
        lambda: re.search(r"eth1 +link_loss +\d+ +the link is cut", cli("counters", "r1").stdout)
    )
