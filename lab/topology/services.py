"""This module lists the services that a machine can start, and the Debian package of each.

A machine starts a service with Debian's own script in /etc/init.d. So any other package that has
such a script may work too. This table only adds other names, and advice when a package is missing.
"""

import os
from typing import NamedTuple


class Service(NamedTuple):
    """A Service has the name of its script in /etc/init.d."""

    name: str
    package: str
    program: str
    """This file exists if the package is installed. The script stays when it is removed."""
    other_names: tuple[str, ...] = ()

    @property
    def is_installed(self) -> bool:
        return os.path.exists(self.program)

    @property
    def process(self) -> str:
        return os.path.basename(self.program)

    @property
    def advice(self) -> str:
        return (
            f"the package {self.package} is not installed; "
            f"run `sudo apt install {self.package}` on this computer"
        )


SERVICES = (
    Service("frr", "frr", "/usr/lib/frr/zebra"),
    # Debian no longer has Quagga. The lab's own script for it runs Quagga's files on FRR.
    Service("quagga", "frr", "/usr/lib/frr/zebra", ("zebra",)),
    Service("bird", "bird2", "/usr/sbin/bird", ("bird2",)),
    Service("named", "bind9", "/usr/sbin/named", ("bind", "bind9")),
    Service("apache2", "apache2", "/usr/sbin/apache2"),
    Service("dnsmasq", "dnsmasq", "/usr/sbin/dnsmasq"),
    Service("isc-dhcp-server", "isc-dhcp-server", "/usr/sbin/dhcpd", ("dhcpd",)),
    Service("radvd", "radvd", "/usr/sbin/radvd"),
    Service("networking", "ifupdown", "/sbin/ifup"),
)
BY_NAME = {name: service for service in SERVICES for name in (service.name, *service.other_names)}
