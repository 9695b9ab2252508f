"""These checks run tools such as ping on hosts, across a network of the routers under test."""

from itertools import combinations

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4.network import Network
from lab.common.errors import LabError
from lab.common.machine_speed import slowdown_factor

_PING_CAUSE = "real hosts need ARP and forwarding to be correct in both directions"
_TRANSFER_TIMEOUT = 5
_ETHERNET_MTU = 1500


def _ping_farthest_hosts(network: Network, narrow: bool = False) -> tuple[str, str]:
    """Find the two hosts with the longest path, test that ping works there, and return them.

    With `narrow`, the path must have a link with a small MTU. Otherwise it must have no such link.
    """
    pairs = []
    for a, b in combinations(network.hosts, 2):
        has_narrow_link = network.mtu(a, b) < _ETHERNET_MTU
        if has_narrow_link == narrow:
            pairs.append((a, b))
    if not pairs:
        raise LabError(
            f"it needs two hosts whose path has {'a' if narrow else 'no'} link "
            f"with an MTU below {_ETHERNET_MTU}"
        )
    source, target = max(pairs, key=lambda pair: len(network.path(*pair)))
    network.expect_ping(source, target, cause=_PING_CAUSE)
    return source, target


@check(network=True)
def ping(network: Network) -> None:
    """The real `ping` works between every two hosts."""
    for source, target in combinations(network.hosts, 2):
        network.expect_ping(source, target, cause=_PING_CAUSE)


@check(network=True, cold=True)
def ping_with_arp(network: Network) -> None:
    """The real `ping` works between every two hosts, with no static ARP table."""
    # The steps are those of the check `ping`. Here `cold=True` leaves out the static ARP table.
    ping.function(network)


@check(network=True)
def ping_through_gateway(network: Network) -> None:
    """The real `ping` works across two routers, where the next hop is not the destination."""
    _ping_farthest_hosts(network)


@check("RFC 1812 5.3.1", network=True)
def traceroute(network: Network) -> None:
    """The real `traceroute` shows every router on the path."""
    source, target = _ping_farthest_hosts(network)
    routers = network.path(source, target)
    expected = [*routers, target]
    timeout = 2 * slowdown_factor() + network.arp_sweep_delay(len(routers))
    addresses = network.host_tools.traceroute(source, target, len(expected), timeout)
    network.require_alive()
    hops = [network.owner(address) for address in addresses]
    if hops[-1:] != [target] or not network.is_shortest(source, hops):
        raise Failure(
            f"expected the hops {', '.join(expected)}, but traceroute found {', '.join(hops)}",
            "traceroute recognises an ICMP error by the ports that it quotes, "
            "and a host drops an error that has a wrong checksum",
        )


def _expect_transfer(network: Network, source: str, target: str, size: int, cause: str) -> None:
    """Send random data by TCP, and fail unless all of it arrives unchanged.

    The backend may limit a transfer to fewer than `size` bytes.
    """
    data = network.random.randbytes(min(size, network.max_transfer_bytes))
    network.steps.append(f"sent {len(data):,} bytes by TCP from {source} to {target}")
    timeout = _TRANSFER_TIMEOUT * slowdown_factor()
    received, error = network.host_tools.send_tcp(source, target, data, timeout)
    if error:
        network.require_alive()
        raise Failure(f"the transfer stopped after {len(received):,} bytes: {error}", cause)
    if received != data:
        raise Failure("the data that arrived differs from the data that was sent", cause)


@check(network=True)
def tcp(network: Network) -> None:
    """A TCP transfer of 2 MB arrives intact."""
    source, target = _ping_farthest_hosts(network)
    cause = "the router must forward all 1,514 bytes of a full-size frame"
    _expect_transfer(network, source, target, 2_000_000, cause)


@check(network=True)
def udp(network: Network) -> None:
    """UDP datagrams arrive intact, including one that the host had to fragment."""
    source, target = _ping_farthest_hosts(network)
    for size in (1, 1472, 4000):  # 1,472 bytes of data fill a frame exactly
        data = network.random.randbytes(size)
        network.steps.append(f"sent {size} bytes by UDP from {source} to {target}")
        timeout = _TRANSFER_TIMEOUT * slowdown_factor()
        if network.host_tools.send_udp(source, target, data, timeout) != data:
            network.require_alive()
            raise Failure(
                f"the datagram of {size} bytes did not arrive intact",
                "forward full-size frames and fragments like any other packet",
            )


@check("RFC 1191", network=True)
def path_mtu(network: Network) -> None:
    """TCP works across a link with a small MTU, and `tracepath` finds that MTU."""
    source, target = _ping_farthest_hosts(network, narrow=True)
    cause = (
        "hosts learn the MTU from ICMP fragmentation needed, "
        "which must contain the MTU and quote the packet"
    )
    _expect_transfer(network, source, target, 200_000, cause)
    hops = len(network.path(source, target)) + 1
    found = network.host_tools.path_mtu(target, source, hops, 3 * slowdown_factor())
    network.require_alive()
    expected = network.mtu(source, target)
    if found != expected:
        raise Failure(f"expected tracepath to find the MTU of {expected}, but it did not", cause)
