"""This script runs a command among a lab's processes, for a parent process outside the lab.

A lab's PID namespace is removed only when all of its processes have been reaped (waited for). A
parent that was stopped by Ctrl-Z reaps nothing, so it would block `lab down`. For that reason the
script uses two processes:

- The *outer* process stays outside the lab. It ignores SIGCHLD, so the kernel reaps its child.
- That child, the *inner* process, is in the lab. It runs the command, and writes the command's
  wait status (see wait(2)) to a pipe whenever the command stops or exits.

The outer process then stops or exits in the same way, so the user's shell sees a normal job.

The first argument is `terminal` or `plain`, and the rest is the command. With `terminal`, the
command gets the terminal in a process group that is visible inside the lab, which gdb and shells
need. The script imports little, so that it starts quickly.
"""

import contextlib
import fcntl
import os
import signal
import sys

_KEYBOARD_SIGNALS = (signal.SIGINT, signal.SIGQUIT)
_BACKGROUND_IO_SIGNALS = (signal.SIGTTIN, signal.SIGTTOU)
_STATUS_SIZE = 4
"""This is the number of bytes of one wait status in the pipe."""


def _signal_when_readable(pipe: int, signal_number: int) -> None:
    """Make the kernel send this process a signal when the pipe has data or is closed."""
    fcntl.fcntl(pipe, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(pipe, fcntl.F_SETSIG, signal_number)
    fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)


def _pass_terminal(from_group: int, to_group: int) -> None:
    """Give the terminal to the process group `to_group`, if `from_group` has it now."""
    with contextlib.suppress(OSError):
        if os.tcgetpgrp(0) == from_group:
            os.tcsetpgrp(0, to_group)


def _run_inner(command: list[str], terminal: bool, status_pipe: int) -> None:
    """Run the command, write its wait statuses to the pipe, and exit when the command does."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    ignored = [*_KEYBOARD_SIGNALS]
    if terminal:
        ignored += [signal.SIGTSTP, *_BACKGROUND_IO_SIGNALS]
    for number in ignored:
        signal.signal(number, signal.SIG_IGN)
    if terminal:
        os.setpgid(0, 0)
        os.tcsetpgrp(0, os.getpid())
    # The command must not inherit ignored signals. Python itself ignores the last two.
    defaults = [*ignored, signal.SIGPIPE, signal.SIGXFSZ]
    child = os.posix_spawnp(command[0], command, os.environ, setsigdef=defaults)
    while True:
        _, status = os.waitpid(child, os.WUNTRACED if terminal else 0)
        os.write(status_pipe, status.to_bytes(_STATUS_SIZE, "big"))
        if not os.WIFSTOPPED(status):
            os._exit(0)


def _run_outer(inner: int, terminal: bool, status_pipe: int) -> int:
    """Stop and continue together with the command, and return its last wait status."""
    # If this process is stopped when the lab is removed, the signal wakes it so that it can exit.
    _signal_when_readable(status_pipe, signal.SIGCONT)
    if terminal:
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        # After `bg` and `fg`, the terminal sends its signals to this process, so pass them on.
        for number in (*_KEYBOARD_SIGNALS, signal.SIGTSTP):
            signal.signal(number, lambda number, _: os.killpg(inner, number))
    while report := os.read(status_pipe, _STATUS_SIZE):
        status = int.from_bytes(report, "big")
        if not os.WIFSTOPPED(status):
            return status
        needs_terminal = os.WSTOPSIG(status) in _BACKGROUND_IO_SIGNALS
        if not needs_terminal or os.tcgetpgrp(0) != os.getpgrp():
            os.killpg(0, signal.SIGSTOP)  # The shell watches only this process group.
        _pass_terminal(os.getpgrp(), inner)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(inner, signal.SIGCONT)
    # The lab was removed, and that killed the command. The wait status of a killed process is the
    # number of the signal.
    return signal.SIGKILL


def _die_by_signal(number: int) -> None:
    """Kill this process with the signal that killed the command."""
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # Only the command should leave a core file.
    with contextlib.suppress(OSError):
        signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)


def main(mode: str, *command: str) -> None:
    terminal = mode == "terminal"
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    # Nothing is written to the first pipe. It closes when the outer process exits.
    liveness_reader, liveness_writer = os.pipe()
    status_reader, status_writer = os.pipe()
    inner = os.fork()
    if inner == 0:
        # The command must not keep running after the outer process has exited.
        _signal_when_readable(liveness_reader, signal.SIGKILL)
        os.close(liveness_writer)
        _run_inner(list(command), terminal, status_writer)
    os.close(status_writer)
    code = os.waitstatus_to_exitcode(_run_outer(inner, terminal, status_reader))
    # Leave no orphan. In a container whose process 1 reaps nothing, it would block `lab down`.
    with contextlib.suppress(ChildProcessError):
        os.wait()
    if terminal:
        _pass_terminal(inner, os.getpgrp())
    if code < 0:  # The code -N means that signal N has killed the command.
        _die_by_signal(-code)
    os._exit(code)


if __name__ == "__main__":
    main(*sys.argv[1:])
