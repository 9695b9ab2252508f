"""These tests read, move and zoom the map, on three screen sizes and with three kinds of input."""

import pytest
from selenium.webdriver import Keys

from lab.net.client import supervisor_process
from tests.conftest import Cli
from tests.net.helpers import eventually
from tests.view.browser import LAPTOP, PHONE, PROJECTOR, served

FONT_PIXELS = (
    "parseFloat(getComputedStyle(e).fontSize) * Math.hypot(e.getScreenCTM().a, e.getScreenCTM().b)"
)
# This script returns each text that covers the centre line of a link.
TEXT_OVER_LINKS = """
    const found = new Set();
    for (const wire of document.querySelectorAll(".wire")) {
      for (let along = 0; along < wire.getTotalLength(); along += 3) {
        const { x, y } = wire.getPointAtLength(along).matrixTransform(wire.getScreenCTM());
        const texts = document.elementsFromPoint(x, y).filter((e) => e.matches("text"));
        for (const text of texts) found.add(text.textContent);
      }
    }
    return [...found];
"""
RECORD_LINK_CALLS = """
    const real = fetch;
    window.linkCalls = [];
    window.fetch = (url, options) => {
      if (url === "/api/link") linkCalls.push(JSON.parse(options.body).number);
      return real(url, options);
    };
"""
SEATTLE_TO_DENVER = 5
NEW_YORK_TO_WASHINGTON = "10.0.2.0/24"


@pytest.fixture(scope="module")
def abilene(tmp_path_factory):
    """Serve one lab to all these tests. Each of them leaves every link up."""
    cli = Cli(tmp_path_factory.mktemp("abilene"))
    try:
        cli("up", "abilene")
        with served(cli) as url:
            yield url
    finally:
        supervisor_process.shut_down_lab(cli.name)


def moved(place, dx, dy):
    return place[0] + dx, place[1] + dy


def on_link_beside_seattle(page, pixels):
    """Return the place on the link to Denver that is `pixels` from the edge of Seattle."""
    seattle, denver = complex(*page.node("seattle")), complex(*page.node("denver"))
    (width,) = page.every('[data-node="seattle"] .body', "e.getBoundingClientRect().width")
    place = seattle + (denver - seattle) / abs(denver - seattle) * (width / 2 + pixels)
    return place.real, place.imag


@pytest.mark.parametrize(("size", "fewest_names"), [(LAPTOP, 22), (PROJECTOR, 22), (PHONE, 14)])
def test_text_is_readable_and_covers_no_link(abilene, page, size, fewest_names):
    page.open(abilene, size)
    assert len(page.every(".name:not(.crowded)")) >= fewest_names
    assert min(page.every("svg text", FONT_PIXELS)) >= 12
    assert page.run(TEXT_OVER_LINKS) == []
    picture, legend, panel = page.every(
        "#map, #legend, aside", "e.getBoundingClientRect().toJSON()"
    )
    assert picture["bottom"] <= legend["top"]
    assert legend["bottom"] <= panel["top"] or legend["right"] <= panel["left"]
    assert page.run("return document.documentElement.scrollWidth") == size[0]


def test_a_mouse_drags_from_a_link_and_zooms_within_bounds(abilene, page):
    page.open(abilene, LAPTOP)
    page.run(RECORD_LINK_CALLS)
    fitted, seattle, link = page.scale(), page.node("seattle"), page.link(SEATTLE_TO_DENVER)
    page.drag(link, moved(link, 20, 10), moved(link, 60, 30))
    assert page.node("seattle") == pytest.approx(moved(seattle, 60, 30), abs=1)
    page.press(Keys.SPACE)
    page.click(on_link_beside_seattle(page, 4))
    assert (page.text("h2"), page.run("return linkCalls")) == ("seattle", [])

    denver = page.node("denver")
    page.wheel(denver, -2)
    assert fitted < page.scale() < fitted * 1.01
    page.wheel(denver, -100)
    assert page.node("denver") == pytest.approx(denver, abs=1)
    for pixels, limit in ((-5000, 5), (5000, fitted * 0.75)):
        for _ in range(8):
            page.wheel(denver, pixels)
        assert page.scale() == pytest.approx(limit, rel=0.01)
    page.click(page.middle("#fit"))
    assert page.node("seattle") == pytest.approx(seattle, abs=1)
    page.click(page.middle("#zoom-in"))
    assert page.scale() > fitted * 1.2
    page.click(page.middle("#zoom-out"))
    assert page.scale() == pytest.approx(fitted)


def test_fingers_tap_drag_and_pinch(abilene, page):
    page.open(abilene, PHONE)
    page.run(RECORD_LINK_CALLS)
    page.touch([on_link_beside_seattle(page, 12)])
    assert page.text("h2") == "seattle"

    seattle, link = page.node("seattle"), page.link(SEATTLE_TO_DENVER)
    page.touch([link], [moved(link, 20, 20)], [moved(link, 40, 50)])
    assert page.node("seattle") == pytest.approx(moved(seattle, 40, 50), abs=1)

    fitted, link = page.scale(), page.link(SEATTLE_TO_DENVER)
    page.touch(*([moved(link, -spread, 0), moved(link, 60 + spread, 0)] for spread in (0, 20, 30)))
    assert page.scale() == pytest.approx(2 * fitted, rel=0.01)
    assert page.run("return linkCalls") == []

    link = page.link(SEATTLE_TO_DENVER)
    page.touch([link], [moved(link, 3, 2)])
    page.shows("24 of 25 links up", "#summary")
    page.touch([link])
    page.shows("25 of 25 links up", "#summary")
    assert page.run("return linkCalls") == [SEATTLE_TO_DENVER, SEATTLE_TO_DENVER]


def test_the_keyboard_alone_zooms_moves_clicks_and_reaches_the_form(abilene, page):
    page.open(abilene, LAPTOP)
    fitted, seattle = page.scale(), page.node("seattle")
    page.press(Keys.TAB, Keys.TAB, Keys.ARROW_LEFT)
    assert page.node("seattle") == pytest.approx(moved(seattle, 60, 0), abs=1)
    assert NEW_YORK_TO_WASHINGTON in page.every(".subnet.crowded")
    page.press("++++-")
    assert page.scale() == pytest.approx(fitted * 1.4**3)

    page.press("n", Keys.ENTER)
    assert page.text("h2") == "h-new-york"
    assert page.node("h-new-york") == pytest.approx(page.middle("#map"), abs=1)
    eventually(lambda: NEW_YORK_TO_WASHINGTON in page.every(".subnet:not(.crowded)"))
    page.press("0", "n", Keys.ENTER)
    page.shows("h-chicago answered: h-new-york > new-york > chicago > h-chicago")
    assert page.scale() == pytest.approx(fitted)
    page.press("l", Keys.ENTER)
    page.shows("24 of 25 links up", "#summary")
    assert page.links("down") == {0}
    page.press(Keys.ENTER)
    page.shows("25 of 25 links up", "#summary")
    page.press("s", Keys.ENTER)
    assert page.text("h2").startswith("Routes to 10.0.")
    page.press(Keys.ESCAPE)
    assert page.text("h2") == "Explore"

    page.press(Keys.TAB * 4)
    assert page.run("return document.activeElement.id") == "from"
    page.press("seattle", Keys.TAB, "denver", Keys.TAB, Keys.ENTER)
    page.shows("denver answered: seattle > denver")
