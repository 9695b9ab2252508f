"""This module has the checker's own clients for DNS and HTTP. It runs no `dig` and no `curl`."""

import contextlib
import http.client
import socket
import threading
from typing import NamedTuple
from urllib.parse import SplitResult

from lab.exercise.probes import Prober
from lab.exercise.state import AnyIp

_DNS_SECONDS = (0.5, 2.0)
"""A query is sent once for each of these timeouts."""
_HTTP_SECONDS = 5
_MAX_PAGE_BYTES = 1 << 20


class DnsAnswer(NamedTuple):
    """A DnsAnswer has the records of the wanted type. CNAME records have been followed."""

    code: str
    """This is the response code, such as NOERROR or NXDOMAIN."""
    records: list[str]
    canonical_name: str
    """This is the name to which the CNAME records lead, or "" if there are none."""


class HttpAnswer(NamedTuple):
    """An HttpAnswer is a server's response to one request."""

    status: int
    page: str


def ask_dns(prober: Prober, node: str, server: AnyIp, name: str, kind: str) -> DnsAnswer | None:
    """Ask a server from a node. Return None if no answer comes."""
    import dns.exception  # This library is slow to import, and most exercises do not need it.
    import dns.message
    import dns.query
    import dns.rcode
    import dns.rdatatype

    query = dns.message.make_query(name, kind, use_edns=0, payload=4096)
    with prober.open_socket(node, server, socket.SOCK_DGRAM) as sock:
        sock.setblocking(False)
        for seconds in _DNS_SECONDS:
            try:
                sock.connect((str(server), 53))  # Linux then reports a closed port at once.
                reply = dns.query.udp(query, str(server), prober.seconds + seconds, sock=sock)
            except dns.exception.DNSException:
                continue
            except OSError:
                return None
            wanted = (each for each in reply.answer if each.rdtype == query.question[0].rdtype)
            records = [record.to_text() for each in wanted for record in each]
            aliases = [each for each in reply.answer if each.rdtype == dns.rdatatype.CNAME]
            canonical_name = aliases[-1][0].to_text().rstrip(".") if aliases else ""
            return DnsAnswer(dns.rcode.to_text(reply.rcode()), records, canonical_name)
    return None


def require_dns_question(name: str, kind: str = "A") -> str:
    """Return the name. Raise ValueError if DNS has no such name or type of record."""
    import dns.exception
    import dns.message

    try:
        dns.message.make_query(name, kind)
    except dns.exception.DNSException:
        raise ValueError(f"DNS cannot ask for the {kind} record of {name!r}") from None
    return name


def fetch(sock: socket.socket, url: SplitResult, method: str) -> HttpAnswer | None:
    """Send one request on an open connection. Return None if no whole response comes in time."""

    def interrupt() -> None:
        with contextlib.suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)

    connection = http.client.HTTPConnection(url.netloc)
    connection.sock = sock.dup()
    connection.sock.settimeout(_HTTP_SECONDS)
    timer = threading.Timer(_HTTP_SECONDS, interrupt)  # A server may send a byte now and then.
    timer.start()
    try:
        connection.request(method, url._replace(scheme="", netloc="", fragment="").geturl() or "/")
        with connection.getresponse() as response:
            page = response.read(_MAX_PAGE_BYTES).decode(errors="replace")
            return HttpAnswer(response.status, page)
    except (OSError, http.client.HTTPException):
        return None
    finally:
        timer.cancel()
        connection.close()
