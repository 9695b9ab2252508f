"""This test opens the HTML report in a real browser."""

from tests.check.faulty import SOLUTION, build_c
from tests.view.browser import chromium

HTML_INJECTION = "</pre><img src=x onerror=document.title=1>"


def test_the_page_has_the_findings_a_diagram_and_the_wrong_bytes_and_loads_nothing(cli):
    source = SOLUTION.read_text()
    source = source.replace("icmp + 1, total - 28);", "icmp + 2, total - 28);")
    source = source.replace("ip->ttl--;", "ip->ttl -= 2;")
    source = source.replace("<stdlib.h>", "<stdlib.h>\n#include <stdio.h>")
    start = "net_init(argc, argv);"
    source = source.replace(start, f'{start} puts("{HTML_INJECTION}");')
    build_c(cli.folder, source)
    checks = "{ttl-decrement: 2, echo-data: 3, arp-reply: 1, echo-reply: {points: 1, hidden: true}}"
    cli.write("a.yaml", f"topology: pcom\ntable: pcom\nchecks: {checks}")
    cli("check", "a.yaml", "--router", "./router", "-o", "r.html", status=1)
    assert "echo-reply" not in (cli.folder / "r.html").read_text()
    with chromium() as page:
        page.get((cli.folder / "r.html").as_uri())

        def find(selector):
            return page.find_elements("css selector", selector)

        assert page.title == "2/7 on a"
        captures = [link.get_attribute("href") for link in find('a[href$=".pcap"]')]
        names = ("ttl-decrement", "echo-data")
        assert captures == [(cli.folder / f"lab-check/{name}.pcap").as_uri() for name in names]
        assert ["copied from byte 50" in f.text for f in find(".finding")] == [True, False]
        assert [mark.text for mark in find("#ttl-decrement mark")] == ["3e"]
        sent, received = (arrow.rect for arrow in find("#ttl-decrement .step path"))
        assert sent["y"] < received["y"]
        assert min(sent["width"], received["width"]) > 300
        assert "ttl 62" in find("#ttl-decrement .step.wrong")[0].text
        assert HTML_INJECTION in find("#echo-data pre")[0].text
        assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
        assert page.execute_script("return document.body.scrollWidth <= innerWidth")
        assert page.get_log("browser") == []
