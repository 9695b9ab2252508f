"""This module answers the requests with which `lab` inspects a running router."""

import selectors
from collections.abc import Callable, Iterable

from router import report
from router.core import Router
from router.linux.json_server import JsonServer
from router.report import Row
from router.routing import RoutingProtocol
from router.wire import icmp, ipv4
from router.wire.address import Prefix, parse_cidr, parse_ip, parse_mac

_MAX_ECHO_DATA = ipv4.MAX_PACKET - ipv4.MIN_HEADER - icmp.HEADER_SIZE


class ControlServer(JsonServer):
    """A ControlServer is the control socket of a router."""

    def __init__(
        self,
        path: str,
        router: Router,
        selector: selectors.BaseSelector,
        follow_kernel: Callable[[dict[bytes, int]], int] | None = None,
    ) -> None:
        super().__init__(path, router.output, selector)
        self._follow_kernel = follow_kernel
        self._router = router

    def answer(self, request: Row, now: float) -> Iterable[Row]:
        router = self._router
        match request["op"]:
            case "routes":
                return report.routes(router, request.get("protocol"))
            case "route":
                return report.best_route(router, Prefix.around(*parse_cidr(request["prefix"])))
            case "arp":
                return report.arp(router, now)
            case "counters":
                return [report.counters(router)]
            case "status":
                return [dict(report.status(router))]
            case "digests":
                protocol = router.routing
                if "protocol" in request:
                    protocol = router.protocols.get(request["protocol"], RoutingProtocol())
                return [dict(protocol.digests())]
            case "database":
                return filter(None, [router.routing.database(now)])
            case "link":
                port = {port.name: port for port in router.ports}[request["port"]]
                port.delay, port.rate = float(request["delay"]), float(request["rate"])
            case "echo":
                router.icmp.send_packet(_build_echo_request(request), now)
            case "follow" if self._follow_kernel:
                pairs = request["next_hops"].items()
                next_hops = {parse_mac(mac): parse_ip(address) for mac, address in pairs}
                return [{"pending": self._follow_kernel(next_hops)}]
            case unknown:
                raise ValueError(f"unknown request {unknown!r}")
        return [{}]  # the request has no result, so one empty row says that it succeeded

    def belongs_to_echo(self, packet: bytes, ident: int) -> bool:
        return icmp.echo_ident(packet) == ident


def _build_echo_request(request: Row) -> bytes:
    """Return the IP packet that an "echo" request asks the router to send."""
    ident = request["ident"] & 0xFFFF
    ttl = request.get("ttl", ipv4.DEFAULT_TTL)
    size = request.get("size", 56)  # the default of ping
    if not (isinstance(ttl, int) and 1 <= ttl <= 255 and 0 <= size <= _MAX_ECHO_DATA):
        raise ValueError(f"an echo needs a TTL from 1 to 255 and a size from 0 to {_MAX_ECHO_DATA}")
    header = ipv4.Header(
        version_and_size=0,  # `assemble` computes this field, the total length and the checksum
        tos=0,
        total_length=0,
        ident=ident,
        fragment=ipv4.DONT_FRAGMENT if request.get("df") else 0,
        ttl=ttl,
        protocol=ipv4.ICMP,
        checksum=0,
        source=0,  # the router uses the address of the egress port
        destination=parse_ip(request["to"]),
    )
    message = icmp.echo_request(ident, request["sequence"] & 0xFFFF, bytes(size))
    return ipv4.assemble(header, b"", message)
