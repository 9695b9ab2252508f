"""This module finds what users have changed in a machine: files, services and FRR's settings."""

import os
import shlex
import stat
from dataclasses import dataclass
from pathlib import Path

from lab.net.channel.calls import NodeChanges
from lab.net.supervisor.changes import shell
from lab.net.supervisor.machines.daemon_state import ROUTING_PROCESSES
from lab.net.supervisor.machines.running import MachineProcess, RunningMachine
from lab.topology.machine import (
    CONFIG_PATHS,
    MAX_TREE_BYTES,
    Daemon,
    FileType,
    MachineFile,
    read_file,
)
from lab.topology.services import SERVICES, Service

_WORKING_FILES = (
    *("/run/", "/tmp/", "/hostlab/", "/var/tmp/", "/var/log/", "/var/cache/", "/var/lib/"),
    *("/var/spool/", "/root/.bash_history", "/root/.history_frr", "/etc/frr/frr.conf.sav"),
)
"""Programs write such files as they run. They are not part of a configuration."""
_QUAGGA_DAEMONS = "/etc/quagga/daemons"
_QUAGGA_CONFIG = "/etc/quagga/frr.conf"
_PROCESSES_OF_SCRIPTS = ("bash", "sh", "sleep", "tee")


@dataclass
class MachineSnapshot:
    """A MachineSnapshot says which files a machine has written, and what runs in it."""

    change_times: dict[str, int | None]
    """This is the last change of each file. It is None if a file must be saved in any case."""
    processes: list[MachineProcess]
    frr_config: bytes | None
    must_save_frr: bool = False
    """After one save has written FRR's configuration, the next must too, even after an undo."""


def take_snapshot(machine: RunningMachine) -> MachineSnapshot:
    processes = machine.processes()
    config = None
    if any(process.name == "zebra" for process in processes):
        config = machine.output_of(["vtysh", "-c", "show running-config"])
    if config:
        config = config.partition(b"Current configuration:\n")[2] or config
    times: dict[str, int | None] = {}
    for name, path in _configuration_files(machine).items():
        if os.path.lexists(path):
            times[name] = path.lstat().st_ctime_ns
    return MachineSnapshot(times, processes, config)


def _runs_quagga(machine: RunningMachine) -> bool:
    return os.path.lexists(machine.real_path(_QUAGGA_DAEMONS))


def _configuration_files(machine: RunningMachine) -> dict[str, Path]:
    # The service `quagga` makes the files of /etc/frr from its own.
    ignored = (*_WORKING_FILES, "/etc/frr/") if _runs_quagga(machine) else _WORKING_FILES
    written = machine.written_files()
    return {name: path for name, path in written.items() if not name.startswith(ignored)}


def add_changes(
    changes: NodeChanges, machine: RunningMachine, before: MachineSnapshot, after: MachineSnapshot
) -> None:
    _add_files(changes, machine, before, after)
    if after.frr_config and (after.frr_config != before.frr_config or before.must_save_frr):
        path = _QUAGGA_CONFIG if _runs_quagga(machine) else CONFIG_PATHS[Daemon.FRR]
        changes.files[path] = MachineFile(after.frr_config)
        before.must_save_frr = True
    elif not after.frr_config and any(process.name == "zebra" for process in after.processes):
        changes.left_out.append("FRR does not answer, so its running configuration is not saved")
    _add_programs(changes, machine, before.processes, after.processes)


def _add_files(
    changes: NodeChanges, machine: RunningMachine, before: MachineSnapshot, after: MachineSnapshot
) -> None:
    """Add the files that have changed.

    The start-up script would overwrite a saved file that it writes itself. So a line at the end of
    the script writes such a file.
    """
    paths = _configuration_files(machine)
    for name in sorted(before.change_times.keys() | after.change_times.keys()):
        time_at_start = before.change_times.get(name)
        if time_at_start is not None and time_at_start == after.change_times.get(name):
            continue
        is_from_script = time_at_start is not None and time_at_start > machine.boot_time_ns
        if not is_from_script:
            before.change_times[name] = None
        mode = paths[name].lstat().st_mode if name in paths else stat.S_IFCHR
        if stat.S_ISCHR(mode):
            changes.deleted_files.append(name)
            if name in paths or is_from_script:
                changes.startup_lines.append(shlex.join(["rm", "-rf", name]))
        elif stat.S_ISREG(mode) or stat.S_ISLNK(mode):
            if paths[name].lstat().st_size > MAX_TREE_BYTES:
                changes.left_out.append(f"{name} is too large to be saved")
                continue
            file = read_file(paths[name], follow_symlink=False)
            if is_from_script and file.type is not FileType.SYMLINK and b"\0" not in file.data:
                text = file.data.decode(errors="surrogateescape")
                changes.startup_lines.append(shell.write_file(name, text))
            else:
                changes.files[name] = file


def _add_programs(
    changes: NodeChanges,
    machine: RunningMachine,
    before: list[MachineProcess],
    after: list[MachineProcess],
) -> None:
    """Add the lines that start and stop services. Name the other programs that were started."""
    names_before, names_after = ({p.name for p in processes} for processes in (before, after))
    explained = {*ROUTING_PROCESSES, *_PROCESSES_OF_SCRIPTS} - {"bird"}
    other_frr_service = "frr" if _runs_quagga(machine) else "quagga"
    for service in (s for s in SERVICES if s.name != other_frr_service):
        process = service.process
        if process in names_before - names_after:
            changes.startup_lines.append(f"systemctl stop {service.name}")
        elif process in names_after - names_before and _is_active(machine, service):
            changes.startup_lines.append(f"systemctl start {service.name}")
            explained.add(process)
    services = {service.process for service in SERVICES}
    for name in {p.name for p in before if p.parent == 1} - names_after - explained - services:
        if name != "dhclient":  # Its lease shows whether it has been stopped.
            changes.left_out.append(f"the program {name} has stopped, but the saved lab starts it")
    for pid, parent, name, *_ in after:
        if parent != 1 or name in names_before or name in explained:
            continue
        if name == "dhclient":
            words = (
                machine.real_path(f"/proc/{pid}/cmdline").read_bytes().rstrip(b"\0").split(b"\0")
            )
            changes.startup_lines.append(shlex.join(map(os.fsdecode, words)))
        else:
            changes.left_out.append(f"the program {name} runs, but the saved lab does not start it")


def _is_active(machine: RunningMachine, service: Service) -> bool:
    """Return false for a server that somebody has started by hand, perhaps with other options."""
    if service.package == "frr":  # Its script reports a failure if any one of its daemons is down.
        return True
    return machine.output_of(["systemctl", "is-active", service.name]) is not None
