"""This module has NRP's entry in the registry of routing protocols."""

from router.nrp.protocol import Nrp
from router.nrp.settings import NrpSettings
from router.routing import ProtocolContext, ProtocolEntry
from router.wire import ethernet

KERNEL_NUMBER = 77  # no other protocol uses this number


def _create(context: ProtocolContext, settings: NrpSettings) -> Nrp:
    ports, table, output, arp, static, now, seed = context
    return Nrp(ports, table, output, settings, now, seed, arp, static)


NRP = ProtocolEntry(
    name="nrp",
    create=_create,
    settings=NrpSettings(),
    lab_settings=NrpSettings(),
    kernel_number=KERNEL_NUMBER,
    example="dead=10",
    ethertype=ethernet.NRP,
)
