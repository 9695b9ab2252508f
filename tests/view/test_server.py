"""These tests check which requests the server of the live page accepts."""

import http.client
from urllib.parse import urlsplit

from lab.view.api import LivePageApi
from tests.view.browser import served


def test_the_server_needs_the_token_and_refuses_other_origins(cli):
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
        other_lab = '{"number": 0, "state": "down", "lab": "another"}'
        assert status("POST", "/api/link", token, other_lab) == 409
        assert status("POST", "/api/picture", token, '{"width": 0, "height": 0}') == 400
        assert cli.json("status")["links"][0]["state"] == "up"
        assert status("POST", "/api/link", token) == 200
        assert cli.json("status")["links"][0]["state"] == "down"


def test_the_server_does_not_start_without_a_lab(cli):
    assert "no lab named" in cli("view", "--port", 0, status=2).stderr


def test_the_page_reads_linuxs_own_tables_and_notices_a_change(cli):
    cli("up", "pair", "--router", "kernel")
    api = LivePageApi(cli.name)
    router, *_ = (node["name"] for node in cli.json("status")["nodes"] if node["kind"] == "router")

    def route_to_the_new_prefix():
        rows = api.handle("/api/tree", {"prefix": "198.51.100.0/24"})
        return next(row["route"] for row in rows if row["router"] == router)

    cli("exec", router, "true")
    before = api.handle("/api/revision", {})
    assert route_to_the_new_prefix() is None
    cli("exec", router, "ip", "route", "add", "blackhole", "198.51.0.0/16")
    assert api.handle("/api/revision", {}) != before
    assert route_to_the_new_prefix()["type"] == "blackhole"
    tables = api.handle("/api/router", {"name": router})
    assert (tables["routes"], tables["counters"]) == (cli.json("routes", router), None)
