"""The built-in checks, one file for each subject. Assignments pick them by name."""

from lab.check.checks import (
    arp,
    echo,
    end_to_end,
    errors,
    filtering,
    forwarding,
    fragments,
    gateways,
    lookup,
    nrp,
    nrp_recovery,
    rip_course,
    rip_standard,
)
from lab.check.definition import checks_in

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
    nrp,
    nrp_recovery,
    rip_course,
    rip_standard,
)
BUILT_IN = {name: check for module in _MODULES for name, check in checks_in(vars(module)).items()}
