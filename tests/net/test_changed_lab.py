"""These tests check that a lab follows the changes that a user makes in its nodes."""

import contextlib
import itertools
import os
import resource

import pytest

from lab import LabError
from lab.net.channel.remote import LabConnection
from tests.grade.helpers import put
from tests.net.helpers import Terminal, eventually


def sh(lab, node, script):
    return lab.run(node, ["sh", "-ec", script], check=True).stdout


def test_a_link_is_renumbered_under_rip(start_lab, tmp_path):
    text = "hosts: [h1, h2]\nrouters: [a, b]\nlinks: [[a, b], [h1, a], [h2, b]]\nrouting: rip\n"
    put(tmp_path, {"net.yaml": text + "rip: {update: 0.5, timeout: 2, triggered: 0.1}"})
    lab = start_lab(tmp_path / "net.yaml")
    for number, router in enumerate("ab", 1):
        sh(lab, router, f"ip address flush eth0; ip address add 10.9.9.{number}/24 dev eth0")
    lab.wait()
    assert {route["via"] for route in lab.routes("a")} == {None, "10.9.9.2"}
    assert lab.ping("h1", "h2")
    sh(lab, "h2", "ip address del 10.0.3.2/24 dev eth0; ip address add 10.0.3.77/24 dev eth0")
    assert sh(lab, "h1", "getent hosts h2").split() == ["10.0.3.77", "h2"]


def test_a_mac_changes_with_and_without_a_restart(start_lab, tmp_path):
    text = "hosts: [h1, h2]\nrouters: [a, b]\nlinks: [[a, b], [h1, a], [h2, b]]\n"
    put(tmp_path, {"net.yaml": text + "nrp: {keepalive: 0.3, dead: 1.2, probe: 0.6}"})
    lab = start_lab(tmp_path / "net.yaml")
    for last_byte in "12":
        sh(lab, "a", f"ip link set eth0 address 02:aa:00:00:00:0{last_byte}")
        if last_byte == "2":
            lab.start_router("a")
        lab.wait()
        assert {route["via"] for route in lab.routes("b")} == {None, "10.0.1.1"}
        assert lab.ping("h1", "h2")


def test_an_interface_is_renamed_and_then_deleted(cli, start_lab):
    lab = start_lab("ring:3", name=cli.name)
    sh(lab, "r1", "ip link set eth0 down; ip link set eth0 name wan; ip link set wan up")
    for _ in range(2):
        lab.wait()
        assert lab.trace("h1", "h2")["hops"][1]["out"] == "wan"
        lab.link("r1:wan", "r2", "down")
        lab.link("r1:wan", "r2", "up")
        lab.start_router("r1")
    sh(lab, "r1", "ip link del wan")
    assert cli.json("status")["links"][0]["state"] == "deleted"
    with pytest.raises(LabError, match="has been deleted"):
        lab.link("r1", "r2", "up")
    lab.start_router("r2")
    lab.wait()
    assert lab.trace("h1", "h2")["explanation"] == "h2 answered: h1 > r1 > r3 > r2 > h2."


def test_a_host_with_two_links_has_a_backup_and_gets_its_own_routes_back(start_lab, tmp_path):
    text = "hosts: [h1, h2]\nrouters: [a, b]\nlinks: [[h1, a], [h1, b], [a, b], [b, h2]]"
    lab = start_lab(put(tmp_path, {"net.yaml": text}) / "net.yaml")
    before = sh(lab, "h1", "ip route add 172.16.0.0/12 via 10.0.1.1 metric 5; ip route")
    lab.link("h1", "a", "down")
    lab.wait()
    assert lab.traceroute("h1", "h2") == ["b", "h2"]
    lab.link("h1", "a", "up")
    assert sh(lab, "h1", "ip route") == before
    before = sh(lab, "h1", "ip route flush exact 0/0; ip route")
    lab.link("h1", "a", "up")
    assert sh(lab, "h1", "ip route") == before


def test_the_prompt_runs_a_file_shows_faults_and_gives_advice_that_works(cli):
    cli.write("net.yaml", "hosts: [h1, link]\nlinks: [[h1, link]]")
    cli("up", "net.yaml")
    lines = "link cat; hostname\npy h1.intf().config(delay=1)\nlink h1 link down\nlinks\n"
    with open(cli.write("lines", lines)) as file:
        said = cli("shell", stdin=file).stderr
    assert "\nlink\n" in said
    assert "h1-eth0<->link-eth0 (down)" in said
    cli(*said.partition("`sh lab ")[2].partition("`")[0].split())

    script = "import os, time; os.setpgrp(); print('as' + 'leep', flush=True); time.sleep(300)"
    cli.write("away.py", script)
    with contextlib.closing(Terminal(cli)) as terminal:
        terminal.type("lab shell\n", "mininet>")
        terminal.type("h1 python3 away.py\n", "asleep")
        terminal.type("\x03", "KeyboardInterrupt")
        terminal.expect("mininet>")
        terminal.type("exit\n", "prompt> ")


def test_an_old_handle_does_not_act_on_a_new_lab_of_the_same_name(start_lab, cli):
    old = start_lab("single", name=cli.name)
    old.down()
    new = start_lab("chain:2", name=cli.name)
    with pytest.raises(LabError, match="is no longer running"):
        old.link("h1", "r1", "down")
    assert new.ping("h1", "h2")


def test_a_supervisor_with_no_descriptor_left_says_so_and_recovers(start_lab):
    lab = start_lab("single")
    pid = LabConnection(lab.name).pid
    usual = resource.prlimit(pid, resource.RLIMIT_NOFILE)

    was_refused = False

    def is_refused():
        nonlocal was_refused
        # Just after a refusal, the supervisor's spare descriptor is closed. A limit from that
        # moment would leave no room for it, and the next call would wait for ever.
        if not was_refused:
            used = {int(name) for name in os.listdir(f"/proc/{pid}/fd")}
            first_free = next(number for number in itertools.count() if number not in used)
            resource.prlimit(pid, resource.RLIMIT_NOFILE, (first_free, usual[1]))
        was_refused = False
        try:
            lab.logs("r1")
        except LabError as error:
            was_refused = "Too many open files" in str(error)
        return was_refused

    for _ in range(3):
        eventually(is_refused)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, usual)
    assert lab.ping("h1", "h2")
