"""Hosts and their tools, across a network of the routers under test."""

from itertools import combinations

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4.network import Network
from lab.common.errors import LabError
from lab.common.machine_speed import slowdown_factor

_HOSTS_ARE_STRICT = "real hosts need ARP and forwarding to be right in both directions"
_SECONDS = 5


def _far_apart(network: Network, narrow: bool = False) -> tuple[str, str]:
    """The two hosts with the longest path that has a narrow link, or that has none."""
    pairs = [
        (a, b) for a, b in combinations(network.hosts, 2) if (network.mtu(a, b) < 1500) == narrow
    ]
    if not pairs:
        raise LabError(
            f"it needs two hosts with {'a' if narrow else 'no'} narrow link between them"
        )
    source, target = max(pairs, key=lambda pair: len(network.path(*pair)))
    network.expect_ping(source, target, cause=_HOSTS_ARE_STRICT)
    return source, target


@check(network=True)
def ping(network: Network) -> None:
    """Real ping works between every two hosts."""
    for source, target in combinations(network.hosts, 2):
        network.expect_ping(source, target, cause=_HOSTS_ARE_STRICT)


@check(network=True, cold=True)
def ping_with_arp(network: Network) -> None:
    """Real ping works between every two hosts, with no static ARP table."""
    ping.function(network)


@check(network=True)
def ping_through_gateway(network: Network) -> None:
    """Real ping works across two routers, where a next hop is not the destination."""
    _far_apart(network)


@check("RFC 1812 5.3.1", network=True)
def traceroute(network: Network) -> None:
    """Real traceroute shows every router on the way."""
    source, target = _far_apart(network)
    due = [*network.path(source, target), target]
    seconds = 2 * slowdown_factor() + network.arp_sweep_delay(len(due) - 1)
    found = network.host_tools.traceroute(source, target, len(due), seconds)
    network.require_alive()
    hops = [network.owner(hop) for hop in found]
    if hops[-1:] != [target] or not network.is_shortest(source, hops):
        raise Failure(
            f"traceroute found {', '.join(hops)}, not {', '.join(due)}",
            "traceroute knows an error as its own by the quoted ports, "
            "and a host drops one with a wrong checksum",
        )


def _transfer(network: Network, source: str, target: str, size: int, cause: str) -> None:
    data = network.random.randbytes(min(size, network.max_transfer_bytes))
    network.steps.append(f"sent {size:,} bytes by TCP from {source} to {target}")
    received, error = network.host_tools.send_tcp(
        source, target, data, _SECONDS * slowdown_factor()
    )
    if error:
        network.require_alive()
        raise Failure(f"the transfer stopped after {len(received):,} bytes: {error}", cause)
    if received != data:
        raise Failure("the data that arrived is not what was sent", cause)


@check(network=True)
def tcp(network: Network) -> None:
    """A TCP transfer of 2 MB arrives intact."""
    _transfer(
        network, *_far_apart(network), 2_000_000, "full-size frames of 1,514 bytes must pass whole"
    )


@check(network=True)
def udp(network: Network) -> None:
    """UDP datagrams arrive intact, also one that the host had to fragment."""
    source, target = _far_apart(network)
    for size in (1, 1472, 4000):
        data = network.random.randbytes(size)
        network.steps.append(f"sent {size} bytes by UDP from {source} to {target}")
        if network.host_tools.send_udp(source, target, data, _SECONDS * slowdown_factor()) != data:
            network.require_alive()
            raise Failure(
                f"the datagram of {size} bytes did not arrive intact",
                "full-size frames, and fragments, are forwarded like any other packet",
            )


@check("RFC 1191", network=True)
def path_mtu(network: Network) -> None:
    """TCP crosses a narrow link, and tracepath finds it."""
    source, target = _far_apart(network, narrow=True)
    cause = (
        "hosts learn the MTU from 'fragmentation needed', which must hold it and quote the packet"
    )
    _transfer(network, source, target, 200_000, cause)
    hops = len(network.path(source, target)) + 1
    found = network.host_tools.path_mtu(target, source, hops, 3 * slowdown_factor())
    network.require_alive()
    if found != network.mtu(source, target):
        raise Failure(f"tracepath did not find the MTU of {network.mtu(source, target)}", cause)
