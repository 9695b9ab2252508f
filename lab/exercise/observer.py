"""This module gives the goals one view of a running lab."""

import contextlib
import re
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from ipaddress import ip_address
from pathlib import Path
from typing import Any, TypeVar

from lab.exercise.probes import Prober
from lab.exercise.state import AnyIp, NetworkState
from lab.net.channel.remote import LabConnection

T = TypeVar("T")
COMMAND_SECONDS = 10
_MAX_LOG_LINE = 150
_QUOTED_LOG_LINES = 3
_SYSLOG_PREFIX = re.compile(r"\w{3} [ \d]\d \d\d:\d\d:\d\d (\S+?)(?:\[\d+\])?:")
"""This matches the time, the program and its process id, as in `Jan  2 10:00:00 named[57]:`."""
_MAX_NAME_SERVERS = 3
"""The C library ignores any further servers. See resolv.conf(5)."""
_MAX_COUNTED_PROBES = 12
"""Such probes must run one at a time, so they are slow."""

RuleCounts = dict[tuple[str, str], int]
"""This says how many packets each rule of iptables has matched, by its node and its text."""


class Observer:
    """An Observer reads each thing only once, so all goals judge the same moment.

    Several threads may use it at once.
    """

    def __init__(self, remote: LabConnection, folder: Path) -> None:
        self.folder = folder
        """This folder has the student's files."""
        self.prober = Prober(remote)
        self.supervisor = remote.supervisor
        self._remote = remote
        self._results: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
        self._counted_probes = 0

    def once(self, key: Hashable, read: Callable[[], T]) -> T:
        with self._locks[key]:
            if key not in self._results:
                self._results[key] = read()
        result: T = self._results[key]
        return result

    def state(self, version: int) -> NetworkState:
        return self.once(version, lambda: NetworkState.of(self._remote, version))

    def state_for(self, node: str) -> NetworkState:
        """Return the state of IPv4, unless the node has only IPv6 addresses."""
        is_ipv6 = not self.state(4).ips_of(node) and self.state(6).ips_of(node)
        return self.state(6 if is_ipv6 else 4)

    def output_of(self, node: str, command: str) -> tuple[int | None, str]:
        """Run a command with a node's own programs. The exit status is None after a timeout."""
        run = self.supervisor.command_output
        return self.once((node, command), lambda: run(node, command, COMMAND_SECONDS))

    def log_end(self, node: str) -> str:
        return log_end(self._remote, node)

    def name_servers(self, node: str) -> list[AnyIp]:
        servers = []
        text = self.supervisor.read_file(node, "/etc/resolv.conf")
        for word in re.findall(r"(?m)^nameserver[ \t]+(\S+)", text):
            with contextlib.suppress(ValueError):
                servers.append(ip_address(word))
        return servers[:_MAX_NAME_SERVERS]

    def rules_matched_by(self, probe: Callable[[], object], version: int) -> RuleCounts | None:
        """Repeat a probe, and count it in the firewalls. No other probe may run meanwhile.

        Return None if there are rules, but too many probes have been counted already.
        """
        if not self.once(("rules", version), lambda: self._rule_counts(version)):
            return {}
        self._counted_probes += 1
        if self._counted_probes > _MAX_COUNTED_PROBES:
            return None
        before = self._rule_counts(version)
        probe()
        return {key: n - before.get(key, 0) for key, n in self._rule_counts(version).items()}

    def _rule_counts(self, version: int) -> RuleCounts:
        counters = self.supervisor.firewall_counters(version)
        return {(node, rule): n for node, rules in counters.items() for rule, n in rules.items()}


def log_end(remote: LabConnection, node: str) -> str:
    """Quote the last lines that a node's programs have printed or logged, or return ""."""
    log, _ = remote.supervisor.read_log(node, 0)
    # A server may print a message and log it too, in either order.
    text = _SYSLOG_PREFIX.sub(r"\1:", log.decode(errors="replace"))
    lines = [line.strip() for line in text.splitlines()]
    lines = [line[:_MAX_LOG_LINE] for line in lines if line and not line.startswith("+")]  # bash -x
    last = list(dict.fromkeys(reversed(lines)))[:_QUOTED_LOG_LINES]
    return repr(" / ".join(reversed(last))) if lines else ""
