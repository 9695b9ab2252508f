"""These tests measure impaired links.

They check only limits that hold on a busy machine too: a link is never faster than its setting.
"""

import json
import socket
import time

from lab import Lab
from tests.net.helpers import round_trips, transfer


def test_delay_jitter_loss_and_rate_are_measured_and_removed(start_lab):
    lab = start_lab("single")
    lab.impair("r1", "h2", delay="20ms")
    assert lab.ping("h1", "h2")
    assert 40 <= min(round_trips(lab, "h1", "h2", 20)) < 50
    transfer(lab, "h1", "h2", 1_000_000)

    lab.impair("r1", "h2", jitter="10ms")
    times = round_trips(lab, "h1", "h2", 40, interval=0.025)
    assert 20 <= min(times) < 38
    assert max(times) > 42

    lab.impair("r1", "h2", delay="0", jitter="0", loss="20%")
    assert (
        0.50 < len(round_trips(lab, "h1", "h2", 300, interval=0.002)) / 300 < 0.78
    )  # 0.8 each way

    lab.impair("r1", "h2", loss="0", rate="8mbit")
    for source, target in (("h1", "h2"), ("h2", "h1")):
        began = time.monotonic()
        transfer(lab, source, target, 500_000)
        assert time.monotonic() - began > 0.48

    lab.impair("r1", "h2", rate="0")
    assert min(round_trips(lab, "h1", "h2", 10)) < 10
    assert "tbf" not in lab.run("r1", ["tc", "qdisc"]).stdout
    assert "impair" not in lab.run("r1", ["ip", "link"]).stdout


def test_routing_stays_settled_with_100_ms_of_delay_and_recovers_with_10_percent_loss(
    start_lab, tmp_path
):
    links = "[h1, a], [b, h2], {ends: [a, b], delay: 100ms}, {ends: [a, c], loss: 10%}, [c, b]"
    (tmp_path / "net.yaml").write_text(f"hosts: [h1, h2]\nrouters: [a, b, c]\nlinks: [{links}]")
    lab = start_lab(tmp_path / "net.yaml")
    times = round_trips(lab, "h1", "h2", 20, interval=0.2)
    assert len(times) == 20
    assert min(times) >= 200
    assert "lost" not in lab.logs("b")
    lab.link("a", "b", "down")
    lab.wait()
    assert (
        next(route for route in lab.routes("a") if route["prefix"] == "10.0.2.0/24")["distance"]
        == 2
    )
    assert round_trips(lab, "h1", "h2", 10)


def test_a_queue_holds_that_many_packets_or_that_much_time_and_other_changes_keep_it(cli):
    cli.write("net.yaml", "hosts: [a, b]\nlinks: [{ends: [a, b], rate: 8kbit, queue: 5}]")
    cli("up", "net.yaml")
    network = Lab(cli.name)

    def send_burst():
        with network.socket("a", socket.SOCK_DGRAM) as sock:
            for _ in range(40):
                sock.sendto(bytes(958), ("10.0.1.2", 9))  # Such a frame needs 1 s on the link.
        queues = json.loads(
            network.run("a", ["tc", "-s", "-j", "qdisc", "show", "dev", "eth0"]).stdout
        )
        limits = [queue["options"]["limit"] for queue in queues if queue["kind"] == "pfifo"]
        return limits, queues[0]["drops"]

    assert network.ping("a", "b")
    limits, drops = send_burst()
    assert limits == [5]
    assert 30 <= drops <= 35  # The bucket lets up to 3 more frames pass at once.
    cli("link", "a", "b", "set", "--rate", "16kbit", "--delay", "1ms")
    cli("link", "a", "b", "cut")
    cli("link", "a", "b", "up")
    assert send_burst()[0] == [5]
    cli("link", "a", "b", "set", "--queue", "5s")
    assert 25 <= send_burst()[1] <= 30  # 5 s are 10 frames now.
    assert "queue 5000ms" in cli("status").stdout
    assert "such as 20" in cli("link", "a", "b", "set", "--queue", "1.5", status=2).stderr
