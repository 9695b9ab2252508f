"""This module sets up the programs, kernel settings and signals in the script's sandbox."""

import os
import signal
import time
from pathlib import Path
from typing import Any

import mininet.moduledeps
import mininet.util

from lab.mininet_import.inside import stub_programs
from lab.mininet_import.inside.patching import install_stub, intercept, stub_returning
from lab.mininet_import.inside.recorder import Recorder

MAX_SLEEP = 0.1
"""Every `time.sleep` of the script is shortened to at most this many seconds."""
# A node forwards only if the script turns that on. A node also gets no IPv6 link-local address, so
# that it sends no packets of its own into a loop of bridges.
_NODE_SYSCTLS = {"ipv4/ip_forward": 0, "ipv6/conf/default/addr_gen_mode": 1}


def install(recorder: Recorder) -> None:
    """Set up the environment.

    Call this before Mininet's other modules are imported. They import the functions that are
    replaced here by name, and would otherwise keep the originals.
    """
    stub_programs.install()
    os.environ |= {
        "XDG_CACHE_HOME": "/tmp",
        "TMPDIR": "/tmp",
        "SHELL": "/bin/bash",
        "LC_ALL": "C.UTF-8",
    }
    reset_sysctls()
    _set_up_signals()
    install_stub(mininet.moduledeps, "pathCheck", stub_returning(None))
    install_stub(mininet.moduledeps, "moduleDeps", stub_returning(None))
    install_stub(mininet.util, "fixLimits", stub_returning(None))
    install_stub(mininet.util, "waitListening", stub_returning(True))

    @intercept(time, "sleep")
    def sleep(original: Any, seconds: float) -> None:
        if seconds > MAX_SLEEP:
            # If the script fails soon, its error message names this as a possible cause.
            recorder.last_difference = f"it shortened a sleep of {seconds} s"
        original(min(seconds, MAX_SLEEP))


def reset_sysctls() -> None:
    """Give the calling thread's network namespace the settings of a new node."""
    for name, value in _NODE_SYSCTLS.items():
        if (path := Path("/proc/sys/net", name)).exists():
            path.write_text(str(value))


def _set_up_signals() -> None:
    # A lab that was started in the background ignores Ctrl-C, and commands would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # A script may signal a child's process group before the child has a group of its own. The
    # signal then goes to the script's own group, and must stop neither the lab nor the script.
    os.setsid()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stub_returning(None))

    @intercept(os, "killpg")
    def signal_group(original: Any, group: int, number: int) -> None:
        if group not in (0, os.getpgrp()):  # Both numbers mean the script's own group.
            original(group, number)
