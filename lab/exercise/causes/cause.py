"""This module defines what the package finds."""

from dataclasses import dataclass

ADDRESS = "address"


@dataclass(frozen=True)
class Cause:
    """A Cause is one wrong setting. The goals that it makes fail all get the same `key`."""

    node: str
    setting: str
    """This tells the setting from the node's other settings."""
    text: str
    evidence: str = ""
    other_node: str = ""
    """If two nodes disagree, this is the second. The mistake may be in either."""

    @property
    def key(self) -> str:
        return f"{self.node}: {self.setting}"
