"""The table of old names: an old name is the same thing as its new one."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from router import old_names
from tests.released import surface


@pytest.mark.parametrize(
    "record",
    sorted(Path(__file__).parent.glob("*/members.json")),
    ids=lambda path: path.parent.name,
)
def test_the_routers_classes_keep_their_members(record):
    for name, members in json.loads(record.read_text()).items():
        assert [m for m in members if not hasattr(surface.look_up(name), m)] == [], name


def test_an_old_path_gives_the_same_module():
    for old, new in old_names.MOVED.items():
        assert import_module(old) is import_module(new)
        assert import_module(old).__name__ == new


def test_an_old_path_works_as_the_first_import_of_a_program():
    program = (
        "import router.shortcut; from router.nrp import pace; router.shortcut.Shortcut; pace.Pace"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_old_attribute_reads_and_writes_the_new_one():
    output = import_module("router.output").Output()
    output.to_programs = print
    assert output.deliver_to_kernel is output.to_programs is print


def test_the_router_calls_a_method_that_a_subclass_overrides_by_its_old_name():
    class Mine(import_module("router.routing").Routing):
        def claims(self, port, packet):
            return not super().claims(port, packet)

    assert Mine().accepts(None, b"") is True


def test_an_old_name_reaches_the_routers_own_overrides():
    rip = import_module("router.rip.protocol").Rip
    assert rip.claims is vars(rip)["accepts"]
