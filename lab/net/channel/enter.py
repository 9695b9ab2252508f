"""Running a command among a lab's processes, as the child of a process outside.

A lab cannot end until each of its processes has been reaped, and a parent that was stopped
by Ctrl-Z reaps nothing. So there are two of us. The *outer* one lets the kernel reap its
child. That child, the *inner* one, runs the command and reports how it ended.

The arguments are `terminal` or `plain`, and then the command. With `terminal` it gets the
terminal in a process group that it can see, as gdb and shells need. This file runs as a
script, and imports little so as to start soon.
"""

import contextlib
import fcntl
import os
import signal
import sys

_KEYBOARD_SIGNALS = (signal.SIGINT, signal.SIGQUIT)
_BACKGROUND_IO_SIGNALS = (signal.SIGTTIN, signal.SIGTTOU)


def _signal_on_news(pipe: int, number: int) -> None:
    """Have the kernel send us a signal when the pipe has data, or is closed."""
    fcntl.fcntl(pipe, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(pipe, fcntl.F_SETSIG, number)
    fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)


def _pass_terminal(holder: int, to: int) -> None:
    with contextlib.suppress(OSError):
        if os.tcgetpgrp(0) == holder:
            os.tcsetpgrp(0, to)


def _inner(command: list[str], terminal: bool, reports: int) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    ignored = [*_KEYBOARD_SIGNALS]
    if terminal:
        ignored += [signal.SIGTSTP, *_BACKGROUND_IO_SIGNALS]
    for number in ignored:
        signal.signal(number, signal.SIG_IGN)
    if terminal:
        os.setpgid(0, 0)
        os.tcsetpgrp(0, os.getpid())
    defaults = [*ignored, signal.SIGPIPE, signal.SIGXFSZ]  # Python ignores those two
    child = os.posix_spawnp(command[0], command, os.environ, setsigdef=defaults)
    while True:
        status = os.waitpid(child, os.WUNTRACED if terminal else 0)[1]
        os.write(reports, status.to_bytes(4, "big"))
        if not os.WIFSTOPPED(status):
            os._exit(0)


def _outer(inner: int, terminal: bool, reports: int) -> int:
    """Return the command's wait status."""
    _signal_on_news(reports, signal.SIGCONT)  # even when stopped, we end with the lab
    if terminal:
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        for number in (*_KEYBOARD_SIGNALS, signal.SIGTSTP):  # after `bg` and `fg` they come here
            signal.signal(number, lambda number, _: os.killpg(inner, number))
    while report := os.read(reports, 4):
        status = int.from_bytes(report, "big")
        if not os.WIFSTOPPED(status):
            return status
        if os.WSTOPSIG(status) not in _BACKGROUND_IO_SIGNALS or os.tcgetpgrp(0) != os.getpgrp():
            os.killpg(0, signal.SIGSTOP)  # the shell watches only our group
        _pass_terminal(os.getpgrp(), inner)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(inner, signal.SIGCONT)
    return signal.SIGKILL  # the lab has ended


def main(mode: str, *command: str) -> None:
    terminal = mode == "terminal"
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    (lifeline, alive), (reports, reporter) = os.pipe(), os.pipe()
    inner = os.fork()
    if not inner:
        _signal_on_news(lifeline, signal.SIGKILL)  # the command must not outlive the outer one
        os.close(alive)
        _inner(list(command), terminal, reporter)
    os.close(reporter)
    code = os.waitstatus_to_exitcode(_outer(inner, terminal, reports))
    with contextlib.suppress(ChildProcessError):
        os.wait()  # an orphan would keep the lab from ending where process 1 reaps nothing
    if terminal:
        _pass_terminal(inner, os.getpgrp())
    if code < 0:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file should be the command's
        with contextlib.suppress(OSError):
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code)


if __name__ == "__main__":
    main(*sys.argv[1:])
