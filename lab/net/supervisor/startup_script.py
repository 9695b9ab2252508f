"""This module runs a node's start-up script, and collects what the script could not do."""

import contextlib
from pathlib import Path

from lab.net.channel import command_lines
from lab.net.channel.private_files import RUN_DIR
from lab.net.programs.process import LogBuffer, Process
from lab.net.supervisor.machines.frr import CHECK_FRR_CONFIG
from lab.net.supervisor.machines.running import PROBLEMS_FILE, RunningMachine
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.machine import TRAP_VARIABLE
from lab.topology.model import Node

# bash calls the first function when it cannot find a command, and the trap when a command fails. A
# report leaves out the text of a here-document, which follows `<<`. systemctl reports by itself.
# The script as a whole fails only by a syntax error. Its last two lines are the lab's own.
_TRAP = """{{
unset BASH_ENV
command_not_found_handle() {{
    {{ set +x; }} 2>/dev/null
    echo "the program $1 is not installed" >>{problems}
    echo "$1: command not found" >&2
    return 127
}}
export -f command_not_found_handle
record_failure() {{
    if [[ $2 == ". {script}" ]]; then
        head -n -2 {script} | bash -n 2>&1 | sed -n '1s/^bash:/the start-up script ends at/p'
    elif [[ $1 != 127 && $2 != systemctl* ]]; then
        echo "the start-up line \\`${{2%%<<*}}\\` failed"
    fi >>{problems}
}}
trap '{{ record_failure $? "$BASH_COMMAND"; }} 2>/dev/null' ERR
}} 2>/dev/null
"""
_MAX_PROBLEMS = 3
_MAX_LINE_LENGTH = 500


class StartupScript:
    """A StartupScript is the script of one node. A machine has one even if its text is empty."""

    def __init__(
        self, node: Node, namespace: NodeNamespace, machine: RunningMachine | None
    ) -> None:
        self._node, self._namespace, self._machine = node, namespace, machine
        self._process: Process | None = None
        self._script_path = "/run/startup" if machine else f"{RUN_DIR}/{node.hostname}.startup"
        self._problems_path = PROBLEMS_FILE if machine else f"{self._script_path}-problems"

    def start(self, log: LogBuffer, folder: str) -> None:
        """Start the script. In a plain node, it runs in `folder`, and writes to `log`."""
        if not self._node.startup_script:
            return
        text = (
            self._node.startup_script.removesuffix("\n") + "\n\ntrue\n"
        )  # bash must not report the last line twice.
        self._write(self._script_path, text)
        trap_path = f"{self._script_path}-trap"
        self._write(trap_path, _TRAP.format(problems=self._problems_path, script=self._script_path))
        lines = [f"{TRAP_VARIABLE}={trap_path}", f". {trap_path}", f". {self._script_path}"]
        if self._machine and not self._node.daemon:  # A daemon's driver makes this test itself.
            lines += ["trap - ERR", f"[ ! -e /run/frr/zebra.pid ] || {CHECK_FRR_CONFIG}"]
        command = ["bash", "-c", "\n".join(lines)]
        if self._machine:
            self._process = self._machine.start(command)
        else:
            chdir = command_lines.chdir_prefix(folder)
            self._process = Process([*self._namespace.nsenter_prefix(), *chdir, *command], log)

    def is_running(self) -> bool:
        return self._process is not None and self._process.exit_code() is None

    def problems(self) -> list[str]:
        problems = []
        was_killed = self._machine and self._machine.kill_reason
        if self._process and self._process.exit_code() and not was_killed:
            problems.append(f"the start-up script {self._process.exit_reason()}")
        problems += (line[:_MAX_LINE_LENGTH] for line in self._read_problems().splitlines())
        problems = list(dict.fromkeys(problems))
        if len(problems) > _MAX_PROBLEMS + 1:
            problems[_MAX_PROBLEMS:] = [f"{len(problems) - _MAX_PROBLEMS} more things failed"]
        return problems

    def _read_problems(self) -> str:
        if self._machine:
            return self._machine.read_text(self._problems_path)
        with contextlib.suppress(OSError):
            return Path(self._problems_path).read_text(errors="replace")
        return ""

    def _write(self, path: str, text: str) -> None:
        if self._machine:
            self._machine.write_text(path, text)
        else:
            Path(path).write_text(text, errors="surrogateescape")
