"""This module records the commands that a script runs, and interrupts those that take too long.

A *measurement* is a command such as `ping` or `iperf`, which does not change the network.
"""

import os
import sys
import time
from typing import Any

from mininet.node import Node

from lab.mininet_import.inside import files, shell, stub_programs
from lab.mininet_import.inside.daemons import DaemonTracker
from lab.mininet_import.inside.patching import intercept
from lab.mininet_import.inside.recorder import NO_NODE, Recorder

MEASUREMENT_TIMEOUT = 0.5
COMMAND_TIMEOUT = 4
MAX_REPEATS = 10
"""A measurement that is repeated more often than this is treated as an endless loop."""


def install(recorder: Recorder, daemons: DaemonTracker) -> None:
    """Intercept the commands that the script runs in its nodes and in its own process."""

    def record_command(node: Any, line: str) -> None:
        recorder.note_command(node.name if node else NO_NODE, line)
        for path in shell.files_written_in_etc(line):
            recorder.note_unsupported(files.WRITES_NOTE, path)
        if node:
            daemons.before_command(node, line)
        names = (program.split()[0] for program in shell.programs(line) if program.strip())
        if replaced := [name for name in names if name in stub_programs.REPLACED]:
            recorder.last_difference = f"it ran a stub for `{replaced[0]}`"
        elif shell.is_measurement(line):
            recorder.last_difference = f"`{line}` gives no real result in its sandbox"

    @intercept(Node, "sendCmd")
    def send(original: Any, node: Any, /, *words: Any, **options: Any) -> None:
        # Mininet accepts a command as separate arguments, or as one list.
        parts = words[0] if len(words) == 1 and isinstance(words[0], list) else words
        record_command(node, " ".join(map(str, parts)))
        original(node, *words, **options)

    @intercept(Node, "waitOutput")
    def wait(_original: Any, node: Any, /, *_arguments: Any, **_options: Any) -> str:
        line = node.lastCmd or ""
        output = _wait_with_timeout(node, line, recorder)
        if recorder.commands.get((node.name, line)) == "":  # The command has no output yet.
            recorder.commands[node.name, line] = output
        daemons.after_command(node, line)
        return output

    @intercept(Node, "pexec")
    def execute(original: Any, node: Any, /, *words: Any, **options: Any) -> Any:
        result = original(node, *words, **options)
        daemons.after_command(node, " ".join(map(str, words)))
        return result

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        """Record the programs that Python starts. Mininet's `popen` starts them by `mnexec`."""
        if event == "os.system":
            record_command(None, os.fsdecode(arguments[0]))
        elif event == "subprocess.Popen":
            _executable, argv, *_ = arguments
            words = [str(word) for word in argv]
            node = None
            if words[:2] == ["mnexec", "-da"]:  # The next word is the PID of the node's shell.
                nodes_by_pid = {str(n.pid): n for n in list(recorder.namespaces)}
                node = nodes_by_pid.get(words[2])
                words = words[3:]
            is_for_shell = words[1:2] == ["-c"] and words[0].endswith("sh")
            record_command(node, words[2] if is_for_shell else " ".join(words))

    sys.addaudithook(audit)


def _wait_with_timeout(node: Any, line: str, recorder: Recorder) -> str:
    """Return the output of the node's command, which gets Ctrl-C if it takes too long."""
    is_measurement = shell.is_measurement(line)
    timeout = MEASUREMENT_TIMEOUT if is_measurement else COMMAND_TIMEOUT
    deadline = time.monotonic() + timeout
    output = ""
    interrupted = False
    while node.waiting:
        output += node.monitor(timeoutms=100)
        if node.waiting and not interrupted and time.monotonic() > deadline:
            node.sendInt()
            interrupted = True
            recorder.last_difference = f"it stopped `{line}` after {timeout} s"
            recorder.interruptions[node.name, line] += 1
            # Progress restarts the watchdog's idle timer. An endless loop must not restart it.
            if is_measurement and recorder.interruptions[node.name, line] <= MAX_REPEATS:
                recorder.note_progress()
            if not is_measurement:
                recorder.notes.append(f"in {node}, the lab stopped `{line}` after {timeout} s")
                recorder.note_progress()
    return output
