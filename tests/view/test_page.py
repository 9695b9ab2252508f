"""These tests check what the page shows while a lab changes, is removed and starts again."""

from urllib.parse import urlsplit

from tests.net.helpers import eventually
from tests.view.browser import PROJECTOR, served
from tests.view.networks import HOSTILE_NAME, TRIANGLE

RECORD_VERDICTS = """
    window.verdicts = [];
    new MutationObserver(() => verdicts.push([
      document.querySelector(".verdict").className, document.querySelector("#map").className,
    ])).observe(document.querySelector("#panel"), { subtree: true, attributes: true });
"""
# The page waits for its next poll with a short timer. These two scripts hold and release it.
HOLD_POLLS = """
    const real = setTimeout;
    window.held = [];
    window.setTimeout = (run, ms) => ms < 1000 && held.push(run);
    window.resume = () => { window.setTimeout = real; held.forEach((run) => run()); };
"""
RESUME_POLLS = "resume()"


def link_states(cli):
    return [link["state"] for link in cli.json("status")["links"]]


def test_clicks_show_state_break_a_link_and_trace_the_healed_path(cli, page):
    cli.write("net.yaml", TRIANGLE)
    cli("up", "net.yaml")
    with served(cli) as url:
        page.open(url)
        page.shows("5 of 5 links up", "#summary")
        page.click(page.node("a"))
        page.shows("10.0.5.0/24 b eth0 1 nrp")
        page.shows("ARP CACHE")
        page.click(page.link(0))
        page.shows("10.0.5.0/24 c eth1 2 nrp")
        eventually(lambda: page.links("down") == {0})
        page.click(page.node("h1"))
        page.click(page.node(HOSTILE_NAME))
        page.shows(f"h1 > a > c > b > {HOSTILE_NAME}")
        page.shows("matched 10.0.5.0/24 (nrp)")
        assert page.links("request") == {1, 2, 3, 4}
        page.click(page.link(0))
        page.shows(f"h1 > a > b > {HOSTILE_NAME}")
        with cli.popen("ping", "h1", "a", "-c", 100, "-q") as ping:
            eventually(lambda: page.links("busy") == {3})
            ping.terminate()

        # A trace also follows changes from outside the page: to a link, a route and a router.
        page.run(RECORD_VERDICTS)
        cli("link", "a", "b", "down")
        page.shows(f"h1 > a > c > b > {HOSTILE_NAME}")
        assert ["verdict old", "old"] in page.run("return verdicts")
        cli("exec", "c", "--", "ip", "route", "add", "blackhole", "10.0.5.2/32")
        page.shows("c dropped the echo request", ".verdict.bad")
        cli("node", "c", "stop")
        page.shows("a dropped the echo request", ".verdict.bad")
        assert (page.driver.title, page.every("img")) == ("Router lab", [])
        assert page.driver.get_log("browser") == []


def test_a_router_panel_and_the_picture_follow_the_lab_and_keep_the_selection(cli, page):
    cli.write(
        "net.yaml", "hosts: [h]\nrouters: [a, b]\nswitches: [s]\nlinks: [[a, b], [a, s], [h, s]]"
    )
    cli("up", "net.yaml")
    with served(cli) as url:
        page.open(url)
        page.click(page.node("a"))
        page.shows("eth0 10.0.1.1/24 DownCut to b (10.0.1.2)")
        page.shows("to s, and through it h (10.0.2.2)")
        page.shows("eth1 0 conn.")

        page.run("""getSelection().selectAllChildren(
            document.querySelector('tr[data-key="10.0.2.0/24"] td'))""")
        cli("link", "a", "b", "set", "--delay", "2ms", "--rate", "10mbit")
        page.shows("delay 2ms, rate 10mbit")
        assert page.links("impaired") == {0}
        # This puts a new row above the selected one, and takes another away.
        renumber = "ip address flush dev eth0 && ip address add 10.0.0.1/24 dev eth0"
        cli("exec", "a", "--", "sh", "-c", renumber)
        page.shows("eth0 10.0.0.1/24")
        page.shows("10.0.0.0/24", "#panel tr")
        assert page.run("return getSelection().toString()") == "10.0.2.0/24"
        eventually(lambda: page.every('[data-link="0"] .subnet') == ["10.0.0.0/24"])

        page.click(page.middle('button[data-number="0"][data-state="cut"]'))
        page.shows("The link is cut.")
        assert page.links("cut") == {0}
        cli("exec", "a", "--", "ip", "link", "delete", "eth1")
        page.shows("The link is deleted.")
        assert page.links("down") == {1}
        page.click(page.link(1))
        page.shows("deleted", "#error")


def test_on_a_projector_the_arrows_follow_a_failure_and_a_router_can_start_a_trace(cli, page):
    def tree():
        return dict(page.every("[data-from]", "[e.dataset.from, e.dataset.along]"))

    cli("up", "ring:5", "--no-hosts")
    with served(cli) as url:
        page.open(url, PROJECTOR)
        assert len(page.every("#prefix option")) == 6
        assert page.every("aside", "e.offsetWidth")[0] < 1024 / 3
        assert page.every('[data-link="0"] text:not(.crowded)') == ["eth0", "eth0", "10.0.1.0/24"]

        page.click(page.middle('[data-link="0"] .subnet'))
        eventually(lambda: tree().get("r3") == "1" and len(tree()) == 3)
        cli("link", "r2", "r3", "down")
        eventually(lambda: tree() == {"r3": "2", "r4": "3", "r5": "4"})
        page.click(page.middle("#tracer button"))
        page.shows("r5 answered: r1 > r5")
        assert (tree(), page.driver.get_log("browser")) == ({}, [])


def test_the_page_follows_the_lab_name_and_an_old_map_cannot_change_a_new_lab(cli, page):
    cli("up", "chain:2", "--no-hosts")
    with served(cli) as url:
        page.open(url)
        page.click(page.node("r1"))
        page.click(page.link(0))
        page.shows("0 of 1 links up", "#summary")
        cli("down")
        page.shows("is down. Start it with `lab up", "#notice")
        assert "links up" not in page.text("#summary")
        assert page.every("#map", "getComputedStyle(e).filter") == ["grayscale(1)"]

        cli("up", "chain:2", "--no-hosts")
        page.shows("1 of 1 links up", "#summary")
        page.shows("eth0 0 conn.")
        eventually(lambda: not page.every(".verdict"))
        assert (page.text("#notice"), page.every(".offline")) == ("", [])

        page.run(HOLD_POLLS)
        eventually(lambda: page.run("return held.length"))
        cli("down")
        cli("up", "ring:3", "--no-hosts")
        assert page.every(".name") == ["r1", "r2"]
        page.click(page.link(0))
        page.shows("Another lab has taken the name", "#error")
        assert link_states(cli) == ["up", "up", "up"]

        page.run(RESUME_POLLS)
        page.shows("3 of 3 links up", "#summary")
        assert page.every(".name") == page.every("#to option") == ["r1", "r2", "r3"]
        page.click(page.link(2))
        page.shows("2 of 3 links up", "#summary")
        assert link_states(cli) == ["up", "up", "down"]

    # `lab view` has stopped, but the tab is still open. A new `lab view` has a different token.
    page.shows("`lab view` has stopped", "#notice")
    with served(cli, urlsplit(url).port):
        page.shows("`lab view` prints a new one each time it starts", "#notice")
        page.driver.refresh()
        page.shows("`lab view` prints a new one each time it starts", "#refusal")


def test_the_map_shows_the_root_the_blocked_port_and_the_vlans(cli, page):
    def blocked():
        return page.every("#map .blocked", "e.dataset.key")

    cli("up", "vlans")
    with served(cli) as url:
        page.open(url)
        eventually(lambda: blocked() == ["s3:eth3"])
        assert page.every("#map .root-bridge", "e.dataset.node") == ["s1"]
        assert set(page.every("#map .vlan")) == {"VLAN 10", "VLAN 20", "trunk 10 20"}
        page.click(page.node("s3"))
        page.shows("eth3 trunk 10 20 alternate blocking")
        page.click(page.node("h1"))
        page.click(page.node("h4"))
        page.shows("h1 > r1 > h4")
        page.shows("s3 in eth2; VLAN 20")
        assert page.links("request") >= {0, 3, 4, 5, 7}
        cli("link", "s1", "s3", "down")
        page.shows("s3 in eth3; VLAN 20")
        assert blocked() == []


def test_a_router_with_ospf_shows_its_shortest_path_tree(cli, page):
    links = "[a, b], {ends: [a, c], cost: 5}, [b, s], [c, s], [d, s]"
    cli.write(
        "net.yaml", f"routers: [a, b, c, d]\nswitches: [s]\nlinks: [{links}]\nospf: {{dead: 2}}"
    )
    cli("up", "net.yaml", "--routing", "ospf")

    def arrows():
        return sorted(page.every("[data-along]", "e.dataset.from + e.dataset.along"))

    with served(cli) as url:
        page.open(url)
        page.shows("5 of 5 links up", "#summary")
        page.click(page.node("a"))
        page.shows("SHORTEST-PATH TREE")
        page.shows("d b 2")
        assert arrows() == ["a0", "b2", "s3", "s4"]
        eventually(lambda: page.links("busy") == set())  # Hellos do not count as traffic.
        cli("link", "a", "b", "down")
        page.shows("d c 6")
        eventually(lambda: arrows() == ["a1", "c3", "s2", "s4"])
