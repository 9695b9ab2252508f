"""These tests cover a node's name, files, start-up commands and tools, and Mininet's prompt."""

import re
import socket
import subprocess
from pathlib import Path

from tests.net.helpers import as_user, eventually


def test_a_node_has_its_own_name_and_resolver(cli):
    before = socket.gethostname(), Path("/etc/resolv.conf").read_bytes()
    cli("up", "lan")
    look = ["sh", "-c", "hostname; cat /etc/hostname /etc/resolv.conf"]
    assert cli("exec", "h1", "--", *look).stdout == "h1\nh1\n"
    cli("exec", "h1", "--", "sh", "-c", "hostname pc1; echo '# mine' > /etc/resolv.conf")
    cli("shell", input="sh hostname other; echo shared > /etc/resolv.conf\n")
    assert cli("exec", "h1", "--", *look).stdout == "pc1\nh1\n# mine\n"
    assert cli("exec", "r1", "--", *look).stdout == "r1\nr1\n"
    assert (socket.gethostname(), Path("/etc/resolv.conf").read_bytes()) == before


def test_tcpdump_works_for_an_ordinary_user(cli):
    script = """
        "$0" up lan >/dev/null; trap '"$0" down >/dev/null' EXIT
        "$0" exec r1 -- sh -c 'timeout 20 tcpdump -c 1 -w - ether proto 0x1106 | tcpdump -n -r -'
    """
    line = [*as_user(64123), "env", f"LAB_NAME={cli.name}", "sh", "-c", script, cli.program]
    done = subprocess.run(line, capture_output=True, text=True, timeout=100)
    assert "(0x1106)" in done.stdout, done.stderr


def test_commands_run_at_the_start_and_servers_stay(cli):
    cli.write("site/page.txt", "hello")
    cli.write(
        "site/net.yaml",
        """
routing: none
hosts:
  a:
  b: {commands: ["socat -U TCP-LISTEN:80,fork OPEN:page.txt &"]}
routers:
  r1: {commands: ip route add default via 10.0.2.2}
  r2: {commands: [ip route add default via 10.0.2.1]}
links: [[a, r1], [r1, r2], [r2, b]]
""",
    )
    cli("up", "site/net.yaml")
    fetch = ["exec", "a", "--", "socat", "-u", "TCP:b:80", "-"]
    eventually(lambda: cli(*fetch, status=None).stdout == "hello")
    assert "leaves out `commands`" in cli("sim", "site/net.yaml").stderr


def test_a_command_that_fails_is_named_and_leaves_no_lab(cli):
    cli.write("net.yaml", "hosts: {a: {commands: [echo oh no; exit 3]}, b: }\nlinks: [[a, b]]")
    said = cli("up", "net.yaml", status=1).stderr
    assert "in a, `echo oh no; exit 3` exited with status 3; its last output: oh no" in said
    assert cli.json("status")["state"] == "down"


def test_mininets_prompt_does_what_it_can_and_says_what_it_cannot(cli):
    cli.write("net.yaml", "hosts: [H1, pc-2]\nrouters: [r1]\nlinks: [[H1, r1], [r1, pc-2]]")
    cli("up", "net.yaml")
    lines = [
        "net",
        "links",
        "H1 ping -c 1 pc-2",
        "pc-2 hostname",
        "py net.iperf(seconds=0.3)",
        "py net.iperf(l4Type='UDP', seconds=0.3)",
        "iperf h1 r1",
        "py net.addLink(h1, r1)",
        "dpctl dump-flows",
    ]
    said = "".join(cli("shell", input=f"{line}\n").stderr for line in lines[2:4])
    said += cli("shell", input="\n".join([*lines[:2], *lines[4:], ""])).stderr
    assert "r1 eth0:h1:eth0 eth1:pc-2:eth0" in said
    assert "1 received" in said
    assert len(re.findall(r"Results: .*bits/sec', '[\d.]+ .bits/sec'", said)) == 2
    assert "iperf runs between two hosts" in said
    assert "addLink does not work here: a lab keeps its nodes and links" in said
    assert "dpctl does not work here" in said
