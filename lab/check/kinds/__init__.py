"""The kinds of assignment. An assignment picks their checks by name."""

from lab.check.definition import checks_in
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
from lab.check.kinds.nrp import checks, recovery_checks
from lab.check.kinds.rip import course_checks, standard_checks

_MODULES = (
    arp,
    forwarding,
    lookup,
    gateways,
    filtering,
    fragments,
    echo,
    errors,
    end_to_end,
    checks,
    recovery_checks,
    course_checks,
    standard_checks,
)
BUILT_IN = {name: check for module in _MODULES for name, check in checks_in(vars(module)).items()}
