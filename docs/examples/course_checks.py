from lab.check import Bench, check


@check("RFC 2474")
def keeps_dscp(bench: Bench) -> None:
    """Forwards voice traffic with its marking, and without complaint."""
    a, b, _ = bench.three_neighbours()
    bench.send(a, bench.udp(a, b, tos=0xB8))
    frame = bench.expect("the packet, forwarded", lambda frame: frame.is_ip, on=b)
    frame.compare({"IP.tos": 0xB8}, cause="only the TTL and the checksum may change")
    bench.expect_nothing("an ICMP error", lambda frame: frame.is_icmp_error)
