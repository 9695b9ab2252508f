"""The sandbox as a script finds it: its programs, its kernel settings and its signals."""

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
# A node forwards only if the script says so, and sends nothing of its own into a loop of bridges.
_NODE_SYSCTLS = {"ipv4/ip_forward": 0, "ipv6/conf/default/addr_gen_mode": 1}


def install(recorder: Recorder) -> None:
    """Call this before Mininet's other modules are imported, as they import functions by name."""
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
    def sleep(usual: Any, seconds: float) -> None:
        if seconds > MAX_SLEEP:
            recorder.last_difference = f"it cut a sleep of {seconds} s short"
        usual(min(seconds, MAX_SLEEP))


def reset_sysctls() -> None:
    """Give the calling thread's network namespace the settings of a new node."""
    for name, value in _NODE_SYSCTLS.items():
        if (path := Path("/proc/sys/net", name)).exists():
            path.write_text(str(value))


def _set_up_signals() -> None:
    # If the lab was started in the background, commands would inherit that it ignores Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # A script that signals a child's process group too early hits its own.
    os.setsid()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stub_returning(None))

    @intercept(os, "killpg")
    def signal_group(usual: Any, group: int, number: int) -> None:
        if group not in (0, os.getpgrp()):
            usual(group, number)
