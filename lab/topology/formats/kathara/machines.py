"""This module makes a machine from one node of a Kathará lab: its options, files and scripts."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from lab.common.errors import LabError
from lab.topology import services
from lab.topology.formats.kathara.lab_conf import ConfNode, NodeOption
from lab.topology.machine import TRAP_VARIABLE, FileTree, Machine, MachineFile, read_file, read_tree

_NO_WAY_OUT = "a lab has no connection to this computer or to the Internet"
_UNSUPPORTED_KEYS = {
    "bridged": _NO_WAY_OUT,
    "port": _NO_WAY_OUT,
    "volume": "a node sees no folder of this computer except the lab's `shared`",
    "mem": "the lab does not limit a node's resources",
    "cpus": "the lab does not limit a node's resources",
    "ulimit": "the lab does not limit a node's resources",
    "privileged": "no node gets more privileges than another",
    "entrypoint": "a node has no Docker image",
    "args": "a node has no Docker image",
    "shell": "`lab shell` always runs bash",
}
"""This says why the lab leaves out each of these keys."""
_SUPPORTED_KEYS = ("image", "ipv6", "sysctl", "exec", "env", "num_terms")
"""`num_terms` is the number of terminals to open. The lab opens a terminal only when asked."""
_USUAL_IMAGES = ("base", "frr", "quagga", "bird", "bird2", "bind", "apache", "dnsmasq", "core")
"""Kathará's images of these names have only programs that Debian's packages can replace."""
_IMPOSSIBLE_IMAGES = {
    "p4": "P4",
    "bmv2": "P4",
    "sdn": "OpenFlow",
    "pox": "OpenFlow",
    "openvswitch": "OpenFlow",
}
TRUE_WORDS, _FALSE_WORDS = (
    ("true", "yes", "y", "t", "on", "1"),
    ("false", "no", "n", "f", "off", "0"),
)

_SYSCTLS = ("net.ipv4.ip_forward=1", "net.ipv4.conf.all.arp_ignore=0")
_IPV6_SYSCTLS = (
    "net.ipv6.conf.all.forwarding=1",
    "net.ipv6.conf.all.accept_ra=0",
    "net.ipv6.icmp.ratelimit=0",
    "net.ipv6.conf.default.disable_ipv6=0",
    "net.ipv6.conf.all.disable_ipv6=0",
)
_BASH = f"BASH_ENV=${TRAP_VARIABLE} bash -x"
_SYSCTL = re.compile(r"net(\.[\w-]+)+=.+")
# This matches `systemctl start NAME`, `service NAME start` and `/etc/init.d/NAME start`.
_SERVICE_START = re.compile(
    r"^\s*(?:systemctl\s+(?:re)?start\s+|service\s+|/etc/init\.d/)([\w-]+)", re.MULTILINE
)


def read(folder: Path, node: ConfNode) -> Machine:
    """Return the machine of one node of the lab in `folder`."""
    machine = Machine(files=_files(folder, node.name))
    shared = folder.resolve() / "shared"
    if shared.is_symlink() or shared.is_file():  # The nodes could write wherever a link leads.
        raise LabError(f"{shared} must be a folder, and not a file or a symbolic link")
    machine.shared_folders["/shared"] = str(shared)
    for option in node.options:
        if option.key == "env":
            name, equals, value = option.value.partition("=")
            if not (equals and name.isidentifier()):
                raise option.location.error(f"expected NAME=VALUE, not {option.value!r}")
            machine.environment[name] = value
    scripts = [f"/hostlab/{name}.shutdown" for name in (node.name, "shared")]
    machine.shutdown_script = "\n".join(f"bash {s}" for s in scripts if s in machine.files)
    return machine


def startup_script(node: ConfNode, machine: Machine) -> str:
    return "\n".join(_startup_lines(node, machine.files))


def problems(node: ConfNode, machine: Machine) -> list[str]:
    """Say what the lab leaves out of a node, and what cannot work in it."""
    return [*_option_problems(node), *_missing_packages(machine.files)]


def _files(folder: Path, name: str) -> FileTree:
    """Return a node's own tree. /hostlab has a second copy of it, and the node's scripts."""
    tree = read_tree(folder / name) if (folder / name).is_dir() else {}
    files = {
        "/etc/hosts": MachineFile(f"127.0.0.1 localhost\n127.0.1.1 {name}\n".encode()),
        "/etc/hostname": MachineFile(f"{name}\n".encode()),
        **tree,
    }
    files |= {f"/hostlab/{name}{path}": file for path, file in tree.items()}
    for owner in (name, "shared"):
        for script in (f"{owner}.startup", f"{owner}.shutdown"):
            if (folder / script).is_file():
                files[f"/hostlab/{script}"] = read_file(folder / script)
    return files


def _last(node: ConfNode, key: str) -> NodeOption | None:
    return next((option for option in reversed(node.options) if option.key == key), None)


def _is_true(option: NodeOption) -> bool:
    if option.value.lower() not in TRUE_WORDS + _FALSE_WORDS:
        raise option.location.error(f"{option.key} must be true or false, not {option.value!r}")
    return option.value.lower() in TRUE_WORDS


def _option_problems(node: ConfNode) -> Iterator[str]:
    for option in node.options:
        if option.key in ("bridged", "privileged") and not _is_true(option):
            continue
        if option.key in _UNSUPPORTED_KEYS:
            yield f"`{option.key}` is left out, because {_UNSUPPORTED_KEYS[option.key]}"
        elif option.key not in _SUPPORTED_KEYS:
            yield f"`{option.key}` is left out, because Kathará has no such key"
    if image := _last(node, "image"):
        untagged, _, tag = image.value.partition(":")
        publisher, _, name = untagged.rpartition("/")
        if publisher == "kathara" and name in _IMPOSSIBLE_IMAGES:
            purpose = _IMPOSSIBLE_IMAGES[name]
            yield f"the image {image.value} is for {purpose}, which cannot work in this lab"
        elif publisher != "kathara" or name not in _USUAL_IMAGES:
            yield f"this computer's own programs take the place of the image {image.value}"
        elif tag not in ("", "latest"):
            yield f"this computer's version of the programs takes the place of {image.value}"


def _missing_packages(files: FileTree) -> Iterator[str]:
    for path, file in files.items():
        if path.startswith("/hostlab/") and path.endswith(".startup"):
            for name in _SERVICE_START.findall(file.data.decode(errors="replace")):
                service = services.BY_NAME.get(name)
                if service and not service.is_installed:
                    yield f"{name} cannot start, because {service.advice}"


def _startup_lines(node: ConfNode, files: FileTree) -> Iterator[str]:
    """Yield the lines of bash that start a node, in the order in which Kathará does the steps.

    Each bash reports its own failed lines, so `|| true` avoids a second report.
    """
    sysctls = list(_SYSCTLS)
    ipv6 = _last(node, "ipv6")
    if ipv6 and _is_true(ipv6):
        sysctls += _IPV6_SYSCTLS
    for option in node.options:
        if option.key == "sysctl":
            if not _SYSCTL.fullmatch(option.value):
                raise option.location.error(f"expected net.NAME=VALUE, not {option.value!r}")
            sysctls.append(option.value)
    yield shlex.join(["sysctl", "-q", "-w", *sysctls])
    for owner, log in (("shared", "shared.log"), (node.name, "startup.log")):
        if f"/hostlab/{owner}.startup" in files:
            # With a plain pipe, bash would also wait for the daemons that the script starts.
            yield f"{_BASH} /hostlab/{owner}.startup > >(tee /var/log/{log}) 2>&1 || true"
    for option in node.options:
        if option.key == "exec":
            yield f"{_BASH} -c {shlex.quote(option.value)} || true"
