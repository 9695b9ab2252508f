"""This module sends and receives Hellos (9.5 and 10.5).

A router multicasts a Hello on each link every few seconds. The Hello lists the routers that it has
heard there. So a router that finds itself in a neighbour's Hello knows that the link works in both
directions.
"""

from router.drops import Drop, Malformed
from router.ospf.interface import InterfaceEvent, InterfaceState, OspfInterface
from router.ospf.neighbour import NeighbourEvent, NeighbourState, OspfNeighbour
from router.wire.address import MASKS, format_ip
from router.wire.lsa import OPTION_E
from router.wire.ospf import Hello


def send(interface: OspfInterface, now: float) -> None:
    area = interface.area
    # The timer varies a little, so that the routers do not come to send at the same moment.
    interface.hello_at = now + area.settings.hello * area.random.uniform(0.9, 0.99)
    interface.send(_our_hello(interface))


def send_goodbye(interface: OspfInterface) -> None:
    """Send a Hello that lists nobody, so that the neighbours end their adjacencies at once."""
    interface.send(_our_hello(interface)._replace(designated=0, backup=0, neighbours=[]))


def receive(
    interface: OspfInterface, router_id: int, address: int, mac: bytes, hello: Hello, now: float
) -> None:
    _require_same_settings(interface, address, hello)
    interface.mismatches.pop(address, None)
    neighbour = _find_or_add(interface, router_id, address, mac, now)
    role_before = _role(neighbour)
    neighbour.mac = mac
    neighbour.dead_at = now + hello.dead_interval
    neighbour.priority = hello.priority
    neighbour.designated, neighbour.backup = hello.designated, hello.backup
    interface.neighbour_event(neighbour, NeighbourEvent.HELLO_RECEIVED, now)
    if interface.area.router_id not in hello.neighbours:
        interface.neighbour_event(neighbour, NeighbourEvent.ONE_WAY_RECEIVED, now)
        return
    interface.neighbour_event(neighbour, NeighbourEvent.TWO_WAY_RECEIVED, now)

    election_is_over = hello.backup == address or (hello.designated == address and not hello.backup)
    if interface.state is InterfaceState.WAITING and election_is_over:
        interface.handle(InterfaceEvent.BACKUP_SEEN, now)
    elif _role(neighbour) != role_before:
        interface.handle(InterfaceEvent.NEIGHBOUR_CHANGE, now)


def refuse(interface: OspfInterface, address: int, difference: str) -> Malformed:
    """Log how a sender's settings differ from ours, and return the error that drops its packet."""
    known = interface.mismatches
    has_room = address in known or len(known) < interface.area.settings.max_neighbours
    if has_room and known.get(address) != difference:  # The packet comes every few seconds.
        known[address] = difference
        interface.area.output.log(
            "OSPF:", format_ip(address), "on", interface.port.name, difference
        )
    return Malformed(Drop.ROUTING_MISMATCH)


def _our_hello(interface: OspfInterface) -> Hello:
    settings = interface.area.settings
    return Hello(
        mask=MASKS[interface.address.length],
        interval=settings.hello,
        options=OPTION_E,
        priority=interface.port.priority,
        dead_interval=settings.dead,
        designated=interface.designated,
        backup=interface.backup,
        neighbours=[n.router_id for n in interface.neighbours_from(NeighbourState.INIT)],
    )


def _require_same_settings(interface: OspfInterface, address: int, hello: Hello) -> None:
    settings, port = interface.area.settings, interface.port
    if hello.interval != settings.hello:
        difference = f"has the hello interval {hello.interval}, but ours is {settings.hello}"
    elif hello.dead_interval != settings.dead:
        difference = f"has the dead interval {hello.dead_interval}, but ours is {settings.dead}"
    elif hello.mask != MASKS[interface.address.length] and not port.point_to_point:
        difference = f"has the mask {format_ip(hello.mask)}, but we have {interface.address}"
    elif not hello.options & OPTION_E:
        difference = "is in a stub area, which this router does not support"
    elif hello.designated and port.point_to_point:
        # The RFC accepts this Hello. The two routers then become adjacent, but describe the link
        # in different ways, so no route uses it. Refusing the Hello shows the mistake.
        difference = "takes the link for a broadcast link, but ours is point-to-point"
    else:
        return
    raise refuse(interface, address, difference)


def _find_or_add(
    interface: OspfInterface, router_id: int, address: int, mac: bytes, now: float
) -> OspfNeighbour:
    known = interface.neighbours.get(address)
    if known and known.router_id == router_id:
        return known
    if known:  # Another router has taken this address.
        interface.neighbour_event(known, NeighbourEvent.KILL_NBR, now)
    if len(interface.neighbours) >= interface.area.settings.max_neighbours:
        raise Malformed(Drop.ROUTING_LIMIT)
    name = interface.port.names.get(mac, "")
    sequence = interface.area.random.getrandbits(31)
    neighbour = OspfNeighbour(router_id, address, mac, name, dead_at=now, sequence=sequence)
    interface.neighbours[address] = neighbour
    return neighbour


def _role(neighbour: OspfNeighbour) -> tuple[int, bool, bool]:
    """Return what matters in an election: its priority, and whether it claims each of the roles."""
    address = neighbour.address
    return neighbour.priority, neighbour.designated == address, neighbour.backup == address
