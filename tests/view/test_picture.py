"""These tests check the layout of a network, and the picture that `lab graph` draws."""

from itertools import combinations
from xml.etree import ElementTree

import pytest

from lab.topology import sources
from lab.view import layout
from tests.view.networks import HOSTILE_NAME, TRIANGLE


def test_the_still_picture_keeps_names_as_text(cli):
    cli.write("net.yaml", TRIANGLE)
    cli("graph", "net.yaml", "-o", "net.svg")
    assert [
        text.text
        for text in ElementTree.parse(cli.folder / "net.svg").findall(".//{*}text[@class='name']")
    ] == ["h1", HOSTILE_NAME, "a", "b", "c"]


@pytest.mark.parametrize("source", ["grid:7x7", "zoo:Surfnet", "lan"])
def test_nodes_do_not_overlap(source):
    points = layout.place_nodes(sources.load(source, None if source == "lan" else True))
    assert min(abs(a - b) for a, b in combinations(points.values(), 2)) > 0.35


def test_positions_are_geographic():
    points = layout.place_nodes(sources.load("abilene"))
    assert points["seattle"].real < points["denver"].real < points["new-york"].real
    assert points["seattle"].imag < points["denver"].imag < points["houston"].imag
