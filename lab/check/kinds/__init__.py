"""This package defines the kinds of assignment: routers for IPv4, NRP and RIP, and a switch.

Each kind has its checks, a model of a correct router, and the faults that can be put into that
model. The checks decide the score. The engine uses the model and the faults to explain why a check
failed.
"""

from lab.check.definition import checks_in
from lab.check.engine.kind import AssignmentKind
from lab.check.kinds.ipv4 import traffic
from lab.check.kinds.ipv4.checks import (
    arp,
    echo,
    end_to_end,
    errors,
    filtering,
    forwarding,
    fragments,
    gateways,
    lookup,
)
from lab.check.kinds.ipv4.faults import FAULTS, VALUE_SOURCES, describe_table_failure
from lab.check.kinds.ipv4.input_fields import INPUT_FIELDS
from lab.check.kinds.ipv4.model.router import RouterModel
from lab.check.kinds.nrp import checks, recovery_checks
from lab.check.kinds.nrp import model as nrp
from lab.check.kinds.rip import course_checks, standard_checks
from lab.check.kinds.rip import model as rip

_MODULES = (
    # IPv4
    arp,
    forwarding,
    lookup,
    gateways,
    filtering,
    fragments,
    echo,
    errors,
    end_to_end,
    # NRP
    checks,
    recovery_checks,
    # RIP
    course_checks,
    standard_checks,
)
BUILT_IN_CHECKS = {
    name: check for module in _MODULES for name, check in checks_in(vars(module)).items()
}
"""An assignment picks its checks from these, by name."""

IPV4 = AssignmentKind(
    RouterModel,
    FAULTS,
    VALUE_SOURCES,
    INPUT_FIELDS,
    describe_table_failure,
    [traffic.varied_traffic, traffic.long_traffic],
)
NRP = AssignmentKind(
    nrp.NrpModel,
    [*nrp.FAULTS, *FAULTS],
    VALUE_SOURCES,
    INPUT_FIELDS,
    describe_table_failure,
    slow_cases=nrp.slow_cases,
)
RIP = AssignmentKind(
    rip.RipModel,
    [*rip.FAULTS, *FAULTS],
    VALUE_SOURCES,
    INPUT_FIELDS,
    describe_table_failure,
    slow_cases=rip.slow_cases,
    budget_seconds=40,
)
