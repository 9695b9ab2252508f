"""Runs a program for which setgroups(2) does nothing, and succeeds.

In an ordinary user's namespaces that call always fails, even if it would change nothing.
This file runs as a script, with the program's command line as its arguments.
"""

import ctypes
import os
import signal
import struct
import sys

_SYS_SETGROUPS = {"x86_64": 116, "aarch64": 159, "riscv64": 159}
_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER = 22, 2


def main(*command: str) -> None:
    if number := _SYS_SETGROUPS.get(os.uname().machine):
        # Classic BPF: load the call's number; if it is that one, return error 0; else allow it.
        steps = ((0x20, 0, 0, 0), (0x15, 0, 1, number), (6, 0, 0, 0x50000), (6, 0, 0, 0x7FFF0000))
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
        program = struct.pack("HP", len(steps), ctypes.addressof(code))
        ctypes.CDLL(None).prctl(_PR_SET_SECCOMP, ctypes.c_ulong(_SECCOMP_MODE_FILTER), program)
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.execv(command[0], command)


if __name__ == "__main__":
    main(*sys.argv[1:])
