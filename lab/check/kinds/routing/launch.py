"""This script starts a program that takes no arguments from the checker, and may have a console.

Its first argument says how many of the others are the program's command. It leaves out the rest.
The program can read the text of the file router.stdin, if there is one. Its input then stays open,
because many consoles exit or spin at the end of their input.
"""

import os
import signal
import sys
from pathlib import Path

_PIPE_BYTES = 1 << 16

count, *words = sys.argv[1:]
command = words[: int(count)]
typed = Path("router.stdin")
text = typed.read_bytes().replace(b"\r\n", b"\n") if typed.is_file() else b""
if text and not text.endswith(b"\n"):
    text += b"\n"
if len(text) > _PIPE_BYTES:
    sys.exit(f"{typed} may have at most {_PIPE_BYTES:,} bytes")
reader, writer = os.pipe()
os.write(writer, text)
os.dup2(reader, 0)
os.set_inheritable(writer, True)  # The program itself keeps the pipe open.
for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
    signal.signal(ignored_by_python, signal.SIG_DFL)
try:
    os.execvp(command[0], command)
except OSError as error:
    sys.exit(f"cannot run {command[0]}: {error.strerror}")
