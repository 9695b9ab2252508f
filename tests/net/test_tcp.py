"""These tests measure a TCP connection with `lab tcp`."""

from xml.etree import ElementTree

from tests.test_docs import ROOT


def test_the_samples_show_the_links_limits_and_errors_name_their_cause(cli):
    cli("up", ROOT / "docs/lessons/networks/bottleneck.yaml")
    samples = cli.json("tcp", "h1", "h2", "--seconds", 2, "--plot", "p.svg")
    last = samples[-1]
    assert len(samples) == 20
    assert 0 < 8 * last["received_bytes"] / last["seconds"] < 10.5e6
    assert min(sample["rtt_ms"] for sample in samples) >= 39
    assert max(sample["cwnd"] for sample in samples) > 10
    assert len(ElementTree.parse(cli.folder / "p.svg").findall("{*}polyline")) == 3
    assert "it allows " in cli("tcp", "h1", "h2", "--congestion", "x", status=2).stderr
    cli("link", "h1", "r1", "down")
    assert "try `lab trace h1 h2`" in cli("tcp", "h1", "h2", status=None).stderr
