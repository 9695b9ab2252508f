"""The kinds of assignment. Each has its checks, a model of a right device, and known faults."""

from lab.check.definition import checks_in
from lab.check.engine.kind import Kind
from lab.check.kinds.ipv4 import traffic
from lab.check.kinds.ipv4.axes import AXES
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
from lab.check.kinds.ipv4.faults import FAULTS, ORIGINS, about_table
from lab.check.kinds.ipv4.model.router import Router
from lab.check.kinds.nrp import checks, recovery_checks
from lab.check.kinds.nrp import model as nrp
from lab.check.kinds.rip import course_checks, standard_checks
from lab.check.kinds.rip import model as rip

_MODULES = (
    *(arp, forwarding, lookup, gateways, filtering, fragments, echo, errors, end_to_end),
    *(checks, recovery_checks),
    *(course_checks, standard_checks),
)
BUILT_IN = {name: check for module in _MODULES for name, check in checks_in(vars(module)).items()}
"""An assignment picks its checks from these, by name."""

IPV4 = Kind(Router, FAULTS, ORIGINS, AXES, about_table, [traffic.variety, traffic.long_use])
NRP = Kind(
    nrp.NrpRouter, [*nrp.FAULTS, *FAULTS], ORIGINS, AXES, about_table, slow_cases=nrp.slow_cases
)
RIP = Kind(
    rip.RipRouter,
    [*rip.FAULTS, *FAULTS],
    ORIGINS,
    AXES,
    about_table,
    slow_cases=rip.slow_cases,
    seconds=40,
)
