"""These tests measure impaired links.

They check only limits that hold on a busy machine too: a link is never faster than its setting.
"""

import time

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
