"""This module installs shell scripts that replace programs such as `iptables` and `tc`.

Each stub writes its arguments to a log, from which the lab makes its notes. Most do nothing else.
"""

import os
import shutil
from pathlib import Path
from typing import NamedTuple

from lab.common import syscalls
from lab.mininet_import.sandbox import RUNTIME_FOLDER

FIREWALLS = ("iptables", "iptables-restore", "ip6tables", "ebtables", "arptables", "nft", "ufw")
OPEN_VSWITCH = ("ovs-vsctl", "ovs-ofctl", "ovs-dpctl", "ovs-appctl", "dpctl", "ivs-ctl")
# The stubs for `brctl` and `ovs-vsctl` create Linux bridges. One call may have several commands,
# separated by `--`. An option such as `type=internal` means that Open vSwitch would create the
# port itself, so the stub creates an interface with that name.
_BRIDGE_SCRIPT = """
while [ $# -gt 0 ]; do
    case $1 in
        addbr | add-br) ip link add name "$2" type bridge mcast_snooping 0 ;;
        addif) to=$2; shift 2; for port; do ip link set dev "$port" master "$to"; done; break ;;
        add-port) port=$3; ip link set dev "$port" master "$2" ;;
        delif | del-port) ip link set dev "$3" nomaster ;;
        type=*) ip link add name "$port" type veth ;;
    esac
    shift
done 2>/dev/null
"""
# The stub for `sudo` skips sudo's options, and runs the command. `-u` and `-g` have a value, so
# they need an extra `shift`. The first word that is not an option ends the loop.
_SUDO_SCRIPT = (
    'while case $1 in -[ug]) shift ;; -*) ;; *) false ;; esac; do shift; done; exec env "$@"'
)
_STUB_SCRIPTS = {
    **dict.fromkeys((*FIREWALLS, *OPEN_VSWITCH, "tc", "service", "systemctl", "modprobe"), ""),
    **dict.fromkeys(("mn", "killall", "pkill", "xterm", "gnome-terminal", "wireshark"), ""),
    **dict.fromkeys(("brctl", "ovs-vsctl"), _BRIDGE_SCRIPT),
    "sudo": _SUDO_SCRIPT,
}
REPLACED = set(_STUB_SCRIPTS) - {"sudo"}
_LOG = RUNTIME_FOLDER / "calls"


class ProgramCall(NamedTuple):
    """A ProgramCall is one logged call of a stub program."""

    namespace: int
    """This is the inode of the network namespace in which the program ran."""
    tool: str
    arguments: str


def install() -> None:
    """Write the stubs, and put their folder first in PATH."""
    folder = RUNTIME_FOLDER / "bin"
    folder.mkdir()
    _LOG.touch()
    for name, body in _STUB_SCRIPTS.items():
        log_call = f"""printf '%s\\n' "$(stat -Lc %i /proc/self/ns/net) {name} $*" >> {_LOG}"""
        (folder / name).write_text(f"#!/bin/sh\n{log_call}\n{body}\nexit 0\n")
        (folder / name).chmod(0o755)
        real = shutil.which(name)
        # A script may use a full path, such as /sbin/tc, so the stub also covers the real file.
        # A link to a file with another name is skipped, because other programs may share that file.
        if real and os.path.basename(os.path.realpath(real)) == name:
            syscalls.bind_mount(str(folder / name), real)
    os.environ["PATH"] = f"{folder}:{os.environ['PATH']}"


def read_calls() -> list[ProgramCall]:
    calls = []
    for line in Path(_LOG).read_text(errors="replace").splitlines():
        match line.split(" ", 2):
            # An argument may contain a line break, so some lines are not the start of a call.
            case [inode, tool, arguments] if inode.isdecimal():
                calls.append(ProgramCall(int(inode), tool, arguments))
    return calls
