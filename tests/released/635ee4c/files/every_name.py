"""Checks that use each name that docs/teachers.md gave a teacher."""

from lab.check import Bench, Failure, Frame, Neighbour, Network, check


@check("a reference", cold=True)
def on_the_bench(bench: Bench) -> None:
    """Uses the bench."""
    a, b, _ = bench.three()
    other = bench.add_neighbour(b)
    bench.add_route("198.51.100.0/24", other)
    assert isinstance(a, Neighbour)
    assert a is bench.neighbours[0]
    assert (a.answers_arp, a.mtu, a.subnet.prefixlen, a.beyond.prefixlen) == (True, 1500, 24, 24)
    ttl = bench.random.randint(9, 99)
    bench.send(a, bench.udp(a, "198.51.100.7", 200, ttl=ttl))
    request = bench.expect("ARP", lambda frame: frame.is_arp, on=b, within=1, cause="why")
    frame = bench.expect("the packet", lambda frame: frame.is_ip)
    assert isinstance(frame, Frame)
    assert (frame.interface, len(frame.data)) == (b.interface, 214)
    assert request.packet.psrc == b.router_ip
    frame.compare({"IP.ttl": {ttl - 1}, "IP.checksum": "valid", "Ether.dst": other.mac}, cause="")
    bench.send(a, bench.ping(a.ip, a.router_ip))
    reply = bench.expect("a reply", lambda frame: frame.is_ip)
    reply.compare({"ICMP.checksum": "valid", "Ether.src": a.router_mac})
    bench.expect_nothing("an error", lambda frame: frame.is_icmp_error, cause="why")


@check(network=True)
def on_a_network(network: Network) -> None:
    """Uses the network."""
    first, last = network.hosts[0], network.hosts[-1]
    network.expect_ping(first, last)
    network.set_link("r0", "r1", "down")
    assert " 0 received" in network.run(first, ["ping", "-c", "1", "-W", "0.2", last])
    network.set_link("r0", "r1", "up")
    network.lab.wait()
    network.expect_ping(first, last)


@check()
def always_fails(bench: Bench) -> None:
    """Raises."""
    raise Failure("the message", cause="the cause")
