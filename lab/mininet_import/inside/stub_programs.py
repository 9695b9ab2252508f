"""Programs that a script finds in place of the real ones. Each notes how it was called."""

import os
import shutil
from pathlib import Path
from typing import NamedTuple

from lab.common import syscalls
from lab.mininet_import.sandbox import RUNTIME_FOLDER

FIREWALLS = ("iptables", "iptables-restore", "ip6tables", "ebtables", "arptables", "nft", "ufw")
OPEN_VSWITCH = ("ovs-vsctl", "ovs-ofctl", "ovs-dpctl", "ovs-appctl", "dpctl", "ivs-ctl")
# `brctl` and `ovs-vsctl` make Linux bridges. One call may hold several commands, between `--`.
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
    namespace: int
    """The inode of the network namespace."""
    tool: str
    arguments: str


def install() -> None:
    folder = RUNTIME_FOLDER / "bin"
    folder.mkdir()
    _LOG.touch()
    for name, body in _STUB_SCRIPTS.items():
        note = f"""printf '%s\\n' "$(stat -Lc %i /proc/self/ns/net) {name} $*" >> {_LOG}"""
        (folder / name).write_text(f"#!/bin/sh\n{note}\n{body}\nexit 0\n")
        (folder / name).chmod(0o755)
        real = shutil.which(name)
        if real and os.path.basename(os.path.realpath(real)) == name:  # as in /sbin/tc
            syscalls.bind_mount(str(folder / name), real)
    os.environ["PATH"] = f"{folder}:{os.environ['PATH']}"


def read_calls() -> list[ProgramCall]:
    rows = (line.split(" ", 2) for line in Path(_LOG).read_text(errors="replace").splitlines())
    return [
        ProgramCall(int(row[0]), row[1], row[2])
        for row in rows
        if len(row) == 3 and row[0].isdecimal()
    ]
