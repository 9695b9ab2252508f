"""This module has OSPF's entry in the registry of routing protocols."""

from router.ospf.protocol import Ospf
from router.ospf.settings import QUICK, OspfSettings
from router.routing import ProtocolEntry

OSPF = ProtocolEntry(
    name="ospf",
    create=Ospf,
    settings=OspfSettings(),
    lab_settings=QUICK,
    kernel_number=188,  # RTPROT_OSPF in Linux
    example="hello=2",
    uses_costs=True,
    is_standard=True,
)
