"""This package is the kind of assignment in which students write an Ethernet switch.

Most checks run one switch on a bench (`bench.py`), where the engine can explain a failure with the
model and its faults. The checks of the spanning tree run several copies of the switch together
(`network.py`), and judge only what the hosts receive. `dialects.py` says how courses differ.
"""

from lab.check.definition import checks_in
from lab.check.engine.kind import AssignmentKind
from lab.check.kinds.switch import bpdu_checks, learning_checks, traffic, tree_checks, vlan_checks
from lab.check.kinds.switch.faults import FAULTS, VALUE_SOURCES
from lab.check.kinds.switch.model import SwitchModel

CHECKS = {
    name: check
    for module in (learning_checks, vlan_checks, bpdu_checks, tree_checks)
    for name, check in checks_in(vars(module)).items()
}
KIND = AssignmentKind(
    SwitchModel,
    FAULTS,
    VALUE_SOURCES,
    traffic.INPUT_FIELDS,
    # A switch's configuration is one line of the setup, so the engine never finds lines to blame.
    describe_table_failure=lambda _lines: ("", ""),
    traffic_generators=[traffic.varied_traffic],
)
