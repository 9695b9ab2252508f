"""This script runs a program in which setgroups(2) does nothing, and reports success.

In an ordinary user's namespaces that call always fails, even if it would change nothing. So the
script installs a seccomp filter: a small BPF program that the kernel runs before each system call.
The filter can answer in place of the call. The script's arguments are the program's command line.
"""

import ctypes
import os
import signal
import struct
import sys

_SYS_SETGROUPS = {"x86_64": 116, "aarch64": 159, "riscv64": 159}
"""This is the number of the system call on each kind of CPU."""

# These constants are from Linux's header files.
_PR_SET_SECCOMP = 22
_SECCOMP_MODE_FILTER = 2
_SECCOMP_RET_ERRNO = 0x50000
_SECCOMP_RET_ALLOW = 0x7FFF0000
_BPF_LOAD_WORD = 0x20  # BPF_LD | BPF_W | BPF_ABS
_BPF_JUMP_IF_EQUAL = 0x15  # BPF_JMP | BPF_JEQ | BPF_K
_BPF_RETURN = 6  # BPF_RET | BPF_K


def main(*command: str) -> None:
    if number := _SYS_SETGROUPS.get(os.uname().machine):
        steps = (
            (_BPF_LOAD_WORD, 0, 0, 0),  # Load the number of the system call.
            (_BPF_JUMP_IF_EQUAL, 0, 1, number),  # Skip the next step unless it is setgroups.
            (_BPF_RETURN, 0, 0, _SECCOMP_RET_ERRNO),  # Return errno 0, which means success.
            (_BPF_RETURN, 0, 0, _SECCOMP_RET_ALLOW),
        )
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
        program = struct.pack("HP", len(steps), ctypes.addressof(code))
        ctypes.CDLL(None).prctl(_PR_SET_SECCOMP, ctypes.c_ulong(_SECCOMP_MODE_FILTER), program)
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.execv(command[0], command)


if __name__ == "__main__":
    main(*sys.argv[1:])
