"""This package has the scripts that run in a switch's sandbox. They are passed there as text.

They use the system's Python, because the sandbox's user may not be allowed to run the lab's own.
"""

from pathlib import Path


def _text(name: str) -> str:
    return Path(__file__).with_name(name).read_text()


def rl_prefix() -> list[str]:
    """Return the words to put before the command of a switch for the course RL."""
    return ["python3", "-I", "-S", "-c", _text("launch_rl.py"), _text("rl_wrapper.py")]


def linux_bridge_command() -> list[str]:
    return ["python3", "-I", "-S", "-c", _text("linux_bridge.py")]
