"""A quirk of a course's starter code costs no points, and a teacher can leave checks out."""

import json

import pytest

from tests.check import in_memory
from tests.courses import solutions


def listed_checks(cli, *arguments):
    rows = json.loads(cli("check", *arguments, "--list", "--format=json").stdout)
    return {row["name"] for row in rows}


def test_cs640_can_have_icmp_with_a_static_arp_table(in_process):
    added = listed_checks(in_process, "cs640", "--with", "icmp", "--without", "arp")
    added -= listed_checks(in_process, "cs640")
    assert {"echo-reply", "time-exceeded", "traceroute"} <= added
    assert not [name for name in added if "arp" in name or name == "host-unreachable"]


def test_skip_leaves_out_checks_by_name_with_their_points(cli, in_process):
    fewer = listed_checks(in_process, "sr", "--skip", "default-route", "--skip", "gateway-replies")
    assert listed_checks(in_process, "sr") - fewer == {"default-route", "gateway-replies"}
    assert "Score: 4/4" in cli("check", "pcom", "-k", "arp-re", "--skip", "request").stdout


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (("--without", "icmq"), "there is no part 'icmq'; choose from ARP"),
        (("--skip", "nothing-like-it"), "nothing-like-it"),
        (("--skip", "*"), "leave no check"),
    ],
)
def test_a_wrong_choice_of_checks_is_an_error(in_process, arguments, error):
    assert error in in_process("check", "cs640", *arguments, status=2).stderr


def test_cs640s_rip_may_use_the_broadcast_mac(tmp_path):
    mistake = next(m for m in solutions.RIP_MISTAKES if m.name == "the broadcast MAC")
    result = in_memory.check("cs640-rip", in_memory.program_of(mistake, tmp_path))
    assert (result.score, in_memory.blocks(result)) == (100, [])


def test_an_sr_that_sweeps_and_has_no_cache_loses_only_the_check_of_the_cache(tmp_path):
    no_cache = next(s for s in solutions.SLIPS if s.name == "caches in the wrong byte order")
    source = solutions.patched("sr.c", [*solutions.STARTERS_HABITS, (no_cache.old, no_cache.new)])
    result = in_memory.check("sr", in_memory.in_sr(tmp_path, source))
    assert in_memory.failed(result) == {"arp-cache"}
