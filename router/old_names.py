"""This module keeps the names of earlier releases working. New code should not use those names.

You need not read this file to understand the router. All old names are in the two tables below.
The checker's few old names are there too, so that there is only one list.

`install` adds a finder to Python's import system. If a program imports a module by an old path,
the finder gives it the present module. When a module in `RENAMED` is imported, the finder adds
the old names to that module and its classes.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "router.linux.following": "router.linux.kernel_import",
    "router.linux.inlet": "router.fast_path.rx_queue",
    "router.linux.mirror": "router.linux.kernel_export",
    "router.linux.queues": "router.fast_path.rx_buffers",
    "router.linux.send_many": "router.fast_path.sendmmsg",
    "router.nrp.originals": "router.nrp.legacy",
    "router.nrp.outbox": "router.nrp.send_queue",
    "router.nrp.pace": "router.nrp.rate_limit",
    "router.routeforms": "router.route_syntax",
    "router.shortcut": "router.fast_path.flow_cache",
    "router.waiting_room": "router.hold_queue",
}
"""This maps the old path of a module to its present path."""

RENAMED = {
    "lab.check.kinds.ipv4.bench": {
        "Bench.three": "three_neighbours",
        "Bench.plain": "simple_packet",
        "Bench.has_starter_code": "uses_vns",
    },
    "lab.check.kinds.ipv4.frame": {"Frame.allows": "matches", "Frame.as_meant": "normalized"},
    "router.arp": {
        "Waiting": "QueuedPacket",
        "Entry": "ArpEntry",
        "Arp.resolve": "lookup",
        "Arp.find": "start_resolving",
        "Arp.wait": "enqueue",
    },
    "router.drops": {"REFUSALS": "REJECT_TYPES"},
    "router.fast_path.flow_cache": {
        "Shortcut": "FlowCache",
        "FlowCache.rewrite": "forward_cached",
        "FlowCache.go_the_long_way": "forward_uncached",
        "FlowCache.is_useless": "never_hits",
        "Rewritten": "FramesByPort",
    },
    "router.fast_path.rx_buffers": {
        "Buffer": "SocketBuffer",
        "Ring": "PacketRing",
        "SocketBuffer.slot": "slot_size",
        "SocketBuffer.take_all": "drain",
    },
    "router.fast_path.rx_queue": {
        "Inlet": "RxQueue",
        "RxQueue.look": "check_idle",
        "RxQueue.next_look": "next_idle_check",
    },
    "router.hold_queue": {"WaitingRoom": "HoldQueue", "HoldQueue.keep": "enqueue"},
    "router.icmp": {"deserves_error": "may_send_error", "Icmp.error": "send_error"},
    "router.linux.control": {
        "Control": "ControlServer",
        "MAX_CLIENTS": "router.linux.json_server:MAX_CLIENTS",
        "MAX_REQUEST": "router.linux.json_server:MAX_REQUEST",
        "MAX_UNSENT": "router.linux.json_server:MAX_UNSENT",
    },
    "router.linux.interfaces": {"describe": "make_port"},
    "router.linux.kernel_export": {
        "Mirror": "KernelExporter",
        "KernelExporter.pending": "backlog",
        "KernelExporter.unwritten": "queued_static_routes",
        "KernelExporter.know": "set_next_hops",
        "KernelExporter.show_learned": "queue_learned",
        "KernelExporter.restore": "queue_routes_on",
        "KernelExporter.rewrite": "replace_route",
        "KernelExporter.write_some": "write_batch",
        "LEARNED": "PROTOCOL_NAMES",
        "NRP_PROTOCOL": "router.nrp.entry:KERNEL_NUMBER",
        "RIP_PROTOCOL": "router.rip.entry:KERNEL_NUMBER",
    },
    "router.linux.kernel_import": {
        "Follower": "KernelImporter",
        "KernelImporter.read_news": "read_events",
        "KernelImporter.mirror": "exporter",
    },
    "router.linux.netlink": {"ignore_news_from": "ignore_events_from"},
    "router.linux.raw": {"join": "join_multicast"},
    "router.nrp.announcer": {
        "Announcer": "NrpAnnouncer",
        "NrpAnnouncer.outboxes": "send_queues",
        "record": "make_record",
    },
    "router.nrp.gateways": {"Gateways.look_for": "classify_on"},
    "router.nrp.legacy": {
        "is_original": "is_legacy",
        "Echoes": "ReflectedRoutes",
        "ReflectedRoutes.meet": "add_neighbour",
        "ReflectedRoutes.remembered": "macs_on",
        "ReflectedRoutes.note_lost": "record_lost_route",
        "ReflectedRoutes.may_be_echo": "may_be_reflected",
    },
    "router.nrp.neighbour": {"Neighbour": "NrpNeighbour", "NrpNeighbour.dies_at": "expires_at"},
    "router.nrp.protocol": {"DOUBT_AFTER": "STALE_AFTER"},
    "router.nrp.rate_limit": {"Pace": "RateLimit", "RateLimit.of": "for_link"},
    "router.nrp.selection": {"Selection": "RouteSelection", "RouteSelection.echoes": "reflected"},
    "router.nrp.send_queue": {
        "Outbox": "SendQueue",
        "SendQueue.neighbours": "neighbour_count",
        "SendQueue.pace": "rate_limit",
        "SendQueue.ask": "request_table",
        "SendQueue.say_goodbye": "withdraw_all",
        "Queue": "PrefixQueue",
        "leads_back": "needs_poison_reverse",
        "record": "make_record",
    },
    "router.nrp.settings": {
        "Settings": "NrpSettings",
        "NrpSettings.patience": "neighbour_timeouts",
        "NrpSettings.changed": "with_overrides",
        "LATENESS": "SCHEDULING_DELAY",
    },
    "router.output": {"Output.to_programs": "deliver_to_kernel"},
    "router.own_routes": {"connected": "connected_route", "OwnRoutes.choose": "update_table"},
    "router.port": {"Port.reaches": "is_on_link"},
    "router.rip.announcer": {
        "Announcer": "RipAnnouncer",
        "RipAnnouncer.say_goodbye": "withdraw_all",
        "Listener": "Recipient",
    },
    "router.rip.settings": {"Settings": "RipSettings", "RipSettings.changed": "with_overrides"},
    "router.route_syntax": {
        "Written": "ParsedRoute",
        "LeftOut": "UnsupportedRoute",
        "read": "parse_route",
    },
    "router.routing": {
        "Routing": "RoutingProtocol",
        "RoutingProtocol.claims": "accepts",
        "RoutingProtocol.receive": "receive_frame",
        "RoutingProtocol.receive_packet": "receive_ip",
        "RoutingProtocol.overrun": "frames_lost",
        "RoutingProtocol.progress": "convergence_state",
        "Progress": "ConvergenceState",
    },
    "router.settings": {"changed": "with_overrides", "unusual": "non_defaults"},
    "router.table": {"why_no_way": "drop_reason", "Listener": "RouteListener"},
    "router.wire.arp": {"Message": "ArpMessage"},
    "router.wire.checksum": {"patch": "update_checksum"},
    "router.wire.icmp": {"Error": "IcmpError"},
    "router.wire.nrp": {"Message": "NrpMessage"},
    "router.wire.offload": {"finish": "segment_and_checksum"},
    "router.wire.rip": {"Entry": "RipEntry", "Message": "RipMessage"},
    "router.wire.udp": {"is_sound": "is_valid"},
}
"""For each module, this maps an old name, or a class's old member, to its present name.

A name that is now in another module is written as MODULE:NAME."""


def install() -> None:
    """Make the old names work from now on. A second call does nothing."""
    if not any(type(finder).__module__ == __name__ for finder in sys.meta_path):
        sys.meta_path.insert(0, _OldNameFinder())


class _OldNameFinder:
    """Python asks this finder first about every module that a program imports."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return how to load a module, or None if the module has no old path and no old names."""
        loader: Any
        if name in MOVED:
            loader = _MovedModuleLoader()
            return ModuleSpec(name, loader)
        if name in RENAMED:
            for finder in sys.meta_path:
                if finder is not self and (spec := finder.find_spec(name, path, target)):
                    loader = _OldNameLoader(spec.loader)
                    spec.loader = loader
                    return spec
        return None


class _MovedModuleLoader:
    """This loader imports the present module when a program asks for its old path."""

    def create_module(self, _spec: ModuleSpec) -> None:
        return None  # Python then makes an empty module, which `exec_module` replaces

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class _OldNameLoader:
    """This loader lets the usual loader run a module, and then adds the module's old names."""

    def __init__(self, usual_loader: Any) -> None:
        self._usual_loader = usual_loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual_loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._usual_loader.exec_module(module)
        for old, new in RENAMED[module.__name__].items():
            class_name, _, member = old.rpartition(".")
            if class_name:
                _add_old_member(getattr(module, class_name), member, new)
            else:
                home, _, name = new.rpartition(":")
                setattr(module, old, getattr(import_module(home) if home else module, name))


def _add_old_member(cls: Any, old: str, new: str) -> None:
    """Give a method or an attribute its old name too. A subclass may override either name."""
    member = next((vars(base)[new] for base in cls.__mro__ if new in vars(base)), None)
    if not hasattr(member, "__get__"):  # it is an attribute of each instance, and not a method
        member = property(
            lambda self: getattr(self, new), lambda self, value: setattr(self, new, value)
        )
    setattr(cls, old, member)
    _share_overrides(cls, old, new)


def _share_overrides(cls: Any, old: str, new: str) -> None:
    """Make a subclass that overrides a method by one name also override it by the other name."""
    earlier_hook = vars(cls).get("__init_subclass__")  # each old name of the class adds one hook

    def init_subclass(subclass: Any, /, **options: Any) -> None:
        if earlier_hook:
            earlier_hook.__func__(subclass, **options)
        else:
            super(cls, subclass).__init_subclass__(**options)
        for name, other in ((old, new), (new, old)):
            if hasattr(vars(subclass).get(name), "__get__") and other not in vars(subclass):
                setattr(subclass, other, vars(subclass)[name])

    cls.__init_subclass__ = classmethod(init_subclass)
