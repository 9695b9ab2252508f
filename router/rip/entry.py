"""This module has RIP's entry in the registry of routing protocols."""

from router.rip.protocol import Rip
from router.rip.settings import RipSettings
from router.routing import ProtocolContext, ProtocolEntry

KERNEL_NUMBER = 189  # RTPROT_RIP in Linux


def _create(context: ProtocolContext, settings: RipSettings) -> Rip:
    return Rip(context.ports, context.table, context.output, settings, context.now, context.seed)


RIP = ProtocolEntry(
    name="rip",
    create=_create,
    settings=RipSettings(),
    lab_settings=RipSettings(),
    kernel_number=KERNEL_NUMBER,
    example="update=5 or split_horizon=off",
    is_standard=True,
)
