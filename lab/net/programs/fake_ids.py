"""This script runs a program in which changing a user, a group or an owner only seems to work.

An ordinary user's lab has only one user, root. So system calls such as setuid(2) and chown(2) fail
there, and most daemons then refuse to start. This script installs a seccomp filter: a small BPF
program that the kernel runs before each system call. The filter answers those calls with success,
and does nothing. The script's arguments are the program's command line.

If they begin with --as-root, the filter makes the program's user id seem to be 0 instead. That is
for a program that refuses to run as another user. It gains no privilege by this.
"""

import ctypes
import os
import signal
import struct
import sys

_Numbers = dict[str, tuple[int, int | None]]
_FAKED_CALLS: _Numbers = {
    # name: (number on x86-64, number on ARM64 and RISC-V)
    "setuid": (105, 146),
    "setgid": (106, 144),
    "setreuid": (113, 145),
    "setregid": (114, 143),
    "setresuid": (117, 147),
    "setresgid": (119, 149),
    "setgroups": (116, 159),
    "chown": (92, None),
    "fchown": (93, 55),
    "lchown": (94, None),
    "fchownat": (260, 54),
}
_ID_QUERIES: _Numbers = {"getuid": (102, 174), "geteuid": (107, 175)}
AS_ROOT = "--as-root"
_COLUMN_BY_CPU = {"x86_64": 0, "aarch64": 1, "riscv64": 1}

# These constants are from Linux's header files.
_PR_SET_SECCOMP = 22
_SECCOMP_MODE_FILTER = 2
_SECCOMP_RET_ERRNO = 0x50000
_SECCOMP_RET_ALLOW = 0x7FFF0000
_BPF_LOAD_WORD = 0x20  # BPF_LD | BPF_W | BPF_ABS
_BPF_JUMP_IF_EQUAL = 0x15  # BPF_JMP | BPF_JEQ | BPF_K
_BPF_RETURN = 6  # BPF_RET | BPF_K


def main(*command: str) -> None:
    calls = _FAKED_CALLS
    if command[0] == AS_ROOT:
        calls, command = _ID_QUERIES, command[1:]
    if (column := _COLUMN_BY_CPU.get(os.uname().machine)) is not None:
        steps = [(_BPF_LOAD_WORD, 0, 0, 0)]  # Load the number of the system call.
        for numbers in calls.values():
            if number := numbers[column]:
                steps.append((_BPF_JUMP_IF_EQUAL, 0, 1, number))  # If it differs, skip one step.
                steps.append((_BPF_RETURN, 0, 0, _SECCOMP_RET_ERRNO))  # errno 0 means success.
        steps.append((_BPF_RETURN, 0, 0, _SECCOMP_RET_ALLOW))
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
        program = struct.pack("HP", len(steps), ctypes.addressof(code))
        ctypes.CDLL(None).prctl(_PR_SET_SECCOMP, ctypes.c_ulong(_SECCOMP_MODE_FILTER), program)
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.execvp(command[0], command)


if __name__ == "__main__":
    main(*sys.argv[1:])
