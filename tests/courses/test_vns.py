"""These tests run routers that receive their frames by VNS, in a real lab."""

import socket
import subprocess
import sys

import pytest

from lab import Lab, NetworkError
from lab.check.courses import recipe_of
from lab.net.channel.remote import LabConnection
from lab.net.observe.status import lab_status
from lab.topology.model import IoMethod
from tests.check.faulty import SOLUTION, build_c
from tests.courses import solutions
from tests.net.helpers import eventually, transfer

# This VNS client connects, and waits until the file in its second argument exists. Then it runs the
# Python code in its first argument.
CLIENT = """
import os, socket, struct, sys, time
sock = socket.create_connection((sys.argv[-5], int(sys.argv[-3])))
def send(kind, body): sock.sendall(struct.pack("!II", 8 + len(body), kind) + body)
send(256, bytes(24)), send(1, bytes(100))
while b"eth3" not in sock.recv(9999): pass
while not os.path.exists(sys.argv[2]): time.sleep(0.01)
exec(sys.argv[1])
time.sleep(100)
"""


def test_sr_carries_ping_traceroute_a_download_a_trace_and_a_capture(cli):
    solutions.build("sr", cli.folder)
    before = sorted(cli.folder.iterdir())
    cli("up", "sr", "--router", "./sr", "--via", "vns")
    cli("ping", "client", "server1", "-c", 1)
    assert "sw0" in cli("traceroute", "client", "server2").stdout
    assert "client > sw0 > server1" in cli("trace", "client", "server1").stdout
    serve = [sys.executable, "-uB", "-m", "http.server", "-b", "192.168.2.2", "8000"]
    fetch = (
        "import urllib.request as r; print(r.urlopen('http://server1:8000/sr.c').read().decode())"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with cli.popen("exec", "server1", *serve, **pipes) as web:
        web.stdout.readline()
        with cli.popen("capture", "sw0:eth1", "-c", 4, **pipes) as capture:
            capture.stderr.readline()
            direct = ["env", "no_proxy=*", sys.executable, "-c", fetch]
            assert "int main" in cli("exec", "client", *direct).stdout
            assert " out " in capture.stdout.read()
        web.terminate()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", 8888))
    cli("node", "sw0", "stop")
    cli("node", "sw0", "start")
    cli("ping", "client", "server2", "-c", 1)
    assert sorted(cli.folder.iterdir()) == before


def test_a_student_starts_sr_by_hand_again_and_again_and_fetches_a_web_page(cli):
    solutions.build("sr", cli.folder)
    cli.write("auth_key", "0" * 64)
    advice = cli("up", "sr", "--via", "vns").stdout.partition("run `lab ")[2].partition("`")[0]
    lab = Lab(cli.name)

    def exit_reason():
        return lab_status(LabConnection(cli.name))["nodes"][-1]["ending"]

    for server in ("server1", "server2"):
        eventually(lambda: exit_reason() == "waits for you to start it")
        with cli.popen(*advice.split(), stdout=subprocess.DEVNULL) as router:
            eventually(lambda: exit_reason() is None)
            page = lab.run("client", ["wget", "--no-proxy", "-qO-", f"http://{server}"]).stdout
            router.terminate()
        assert f"This is {server}. Your request came from 10.0.1.100." in page


def test_what_a_router_prints_is_in_its_log_at_once_and_without_colour_codes(cli):
    start = "net_init(argc, argv);"
    source = SOLUTION.read_text().replace(
        start, f'{start} printf("\\033[1;31mred\\033[0m %d\\n", 7);'
    )
    build_c(cli.folder, f"#include <stdio.h>\n{source}")
    cli("up", "single", "--router", "./router")
    assert cli("logs", "r1").stdout == "red 7\n"


def test_both_dialects_in_one_topology_with_the_builtin_router(start_lab, tmp_path):
    solutions.build("sr", tmp_path / "c")
    solutions.build("cs640", tmp_path, ("sendArp(in, 2, mac, sender);", ""))
    (tmp_path / "net.yaml").write_text(f"""
        hosts: [h1, h2]
        routers:
          a: {{program: c/sr, via: vns}}
          b:
          c:
            program: {recipe_of("", IoMethod.VNS_JAVA).router}
            via: vns-java
            routes: [default via 10.9.9.2]
        links:
          - [h1, a]
          - [a, b]
          - [b, {{node: c, interface: to-b}}]
          - {{ends: [c, h2], subnet: 10.9.9.0/24}}
    """)
    lab = start_lab(tmp_path / "net.yaml")
    assert lab.traceroute("h1", "h2") == ["a", "b", "c", "h2"]
    transfer(lab, "h1", "h2", 1_000_000)


@pytest.mark.parametrize(
    ("code", "exit_reason"),
    [
        ("sock.sendall(bytes([255] * 8))", "a VNS message whose length is 4,294,967,295"),
        (
            "send(4, b'eth9'.ljust(40, bytes(1)))",
            "the interface 'eth9', but it has only eth1, eth2",
        ),
        ("send(4, b'eth1'.ljust(19, bytes(1)))", "a frame of 3 bytes"),
        ("send(77, b'')", "a VNS message of type 77"),
        ("sock.close()", "closed its VNS connection"),
    ],
)
def test_a_malformed_message_is_reported_as_that_routers_failure(cli, code, exit_reason):
    cli.write("client.py", CLIENT)
    router = f'{sys.executable} client.py "{code}" {cli.folder}/go'
    cli("up", "sr", "--router", router, "--via", "vns")
    cli.write("go", "")
    assert exit_reason in eventually(lambda: cli.json("status")["nodes"][-1]["ending"])


def test_the_wrong_dialect_and_a_missing_program_are_named(start_lab, cli, monkeypatch):
    assert "add --router" in cli("up", "sr", "--via", "linux", status=2).stderr
    assert (
        "only a router with `via` vns-java" in cli("up", "sr", "--no-static-arp", status=2).stderr
    )
    cli.write(
        "client.py",
        CLIENT.replace("send(256, bytes(24)), send(1, bytes(100))", "send(1, bytes(32))"),
    )
    monkeypatch.chdir(cli.folder)
    with pytest.raises(NetworkError, match="needs `via` vns-java"):
        start_lab("sr", router=f"{sys.executable} client.py", via="vns")
