"""This module writes shell commands that carry a text."""

import shlex


def here_document(command: str, text: str) -> str:
    """Return a command that gets these lines as its input. The shell changes nothing in them."""
    end = "END"
    while end in text.splitlines():
        end += "_"
    return "\n".join([f"{command} <<'{end}'", text.removesuffix("\n"), end])


def write_file(path: str, text: str) -> str:
    if text.endswith("\n"):
        return here_document(f"cat >{shlex.quote(path)}", text)
    return f"printf %s {shlex.quote(text)} >{shlex.quote(path)}"
