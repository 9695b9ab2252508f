"""This module describes the messages of a user's own routing protocol, which are JSON."""

import json

from lab.dissect.message import printable, require

CUSTOM_IP_PROTOCOL = 253


def describe_custom(message: bytes) -> str:
    """Describe a message, which is a list of the protocol's name, the sender's ID and a value."""
    fields = json.loads(message)
    require(isinstance(fields, list))
    name, sender, value = fields
    text = f"{name} from {sender}: {json.dumps(value)}"
    return printable(text.encode())
