import http.client
from itertools import combinations
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pytest
from selenium.webdriver import ActionChains

from lab.topology import sources
from lab.view import layout
from tests.net.helpers import eventually
from tests.view.browser import chromium, served

EVIL = "<img src=x onerror=document.title=1>"
PROJECTOR = {"width": 1024, "height": 768, "deviceScaleFactor": 1, "mobile": False}
TRIANGLE = (
    f"hosts: [h1, '{EVIL}']\nrouters: [a, b, c]\nlinks: [[a, b], [b, c], [c, a], [h1, a], "
    f"['{EVIL}', b]]"
)


def test_clicks_show_state_break_a_link_and_trace_the_healed_path(cli):
    cli.write("net.yaml", TRIANGLE)
    cli("up", "net.yaml")
    with served(cli) as url, chromium() as page:

        def click(selector):
            ActionChains(page).click(page.find_element("css selector", selector)).perform()

        def shows(text, where="#panel"):
            return eventually(lambda: text in page.find_element("css selector", where).text)

        def links(state):
            return {
                shape.get_attribute("data-link")
                for shape in page.find_elements("css selector", f".link.{state}")
            }

        page.get(url)
        shows("5 of 5 links up", "#summary")
        click('[data-node="a"] .body')
        shows("10.0.5.0/24 b eth0 1 nrp")
        shows("ARP CACHE")
        click('[data-link="0"] .reach')
        shows("10.0.5.0/24 c eth1 2 nrp")
        assert links("down") == {"0"}
        click('[data-node="h1"] .body')
        click('[data-node^="<img"] .body')
        shows(f"h1 > a > c > b > {EVIL}")
        shows("matched 10.0.5.0/24 (nrp)")
        assert links("there") == {"1", "2", "3", "4"}
        click('[data-link="0"] .reach')
        shows(f"h1 > a > b > {EVIL}")
        with cli.popen("ping", "h1", "a", "-c", 100, "-q") as ping:
            eventually(lambda: links("busy") == {"3"})
            ping.terminate()
        assert (page.title, page.find_elements("tag name", "img"), page.get_log("browser")) == (
            "Router lab",
            [],
            [],
        )


def test_on_a_projector_a_prefixs_tree_heals_and_routers_trace(cli):
    cli("up", "ring:5", "--no-hosts")
    with served(cli) as url, chromium() as page:

        def every(selector, expression):
            script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
            return page.execute_script(script, selector)

        def tree():
            return dict(every("[data-from]", "[e.dataset.from, e.dataset.along]"))

        page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PROJECTOR)
        page.get(url)
        eventually(lambda: len(every("#prefix option", "e.value")) == 6)
        pixels = "parseFloat(getComputedStyle(e).fontSize)"
        pixels += " * Math.hypot(e.getScreenCTM().a, e.getScreenCTM().b)"
        assert min(every("svg text", pixels)) >= 12
        assert every("aside", "e.offsetWidth")[0] < 1024 / 3
        labels = every('[data-link="0"] text:not(.crowded)', "e.textContent")
        assert labels == ["eth0", "eth0", "10.0.1.0/24"]

        ActionChains(page).click(
            page.find_element("css selector", '[data-link="0"] .subnet')
        ).perform()
        eventually(lambda: tree().get("r3") == "1" and len(tree()) == 3)
        cli("link", "r2", "r3", "down")
        eventually(lambda: tree() == {"r3": "2", "r4": "3", "r5": "4"})
        page.find_element("css selector", "#tracer button").click()
        eventually(lambda: "r5 answered: r1 > r5" in every("#panel", "e.textContent")[0])
        assert (tree(), page.get_log("browser")) == ({}, [])


def test_it_needs_the_token_and_refuses_other_origins(cli):
    cli("up", "single")
    with served(cli) as url:
        address = urlsplit(url)
        token = {"X-Token": address.query.removeprefix("token=")}

        def status(method, path, headers, body='{"number": 0, "state": "down"}'):
            connection = http.client.HTTPConnection(address.netloc)
            connection.request(method, path, body if method == "POST" else None, headers)
            return connection.getresponse().status

        assert address.hostname == "127.0.0.1"
        assert [
            status("GET", path, {}) for path in ("/", "/?token=%C3%A9", f"/?{address.query}")
        ] == [403, 403, 200]
        for headers in (
            {},
            {"X-Token": "guess"},
            {**token, "Origin": "http://example.com"},
            {**token, "Host": "example.com"},
        ):
            assert status("POST", "/api/link", headers) == 403
        assert [
            status("POST", "/api/link", token, body)
            for body in ("[", "[]", '{"number": 9, "state": "up"}')
        ] == [400, 400, 409]
        assert cli.json("status")["links"][0]["state"] == "up"
        assert status("POST", "/api/link", token) == 200
        assert cli.json("status")["links"][0]["state"] == "down"


def test_the_still_picture_keeps_names_as_text(cli):
    cli.write("net.yaml", TRIANGLE)
    cli("graph", "net.yaml", "-o", "net.svg")
    assert [
        text.text
        for text in ElementTree.parse(cli.folder / "net.svg").findall(".//{*}text[@class='name']")
    ] == ["h1", EVIL, "a", "b", "c"]


@pytest.mark.parametrize("source", ["grid:7x7", "zoo:Surfnet", "lan"])
def test_nodes_do_not_overlap(source):
    points = layout.place(sources.load(source, None if source == "lan" else True))
    assert min(abs(a - b) for a, b in combinations(points.values(), 2)) > 0.35


def test_positions_are_geographic():
    points = layout.place(sources.load("abilene"))
    assert points["seattle"].real < points["denver"].real < points["new-york"].real
    assert points["seattle"].imag < points["denver"].imag < points["houston"].imag
