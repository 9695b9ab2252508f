"""An address of the incoming interface may be a coincidence: a router can always use that one."""

from lab.check.diagnosis.trials import OutOfTrials, Trials
from lab.check.kinds.ipv4.checks.steps import asks_on, copy_of
from lab.check.kinds.ipv4.frame import Frame


def decides(field: str, wrong: Frame, cause: Frame, cold: bool, trials: Trials) -> bool:
    """Whether a packet that comes in by a third interface puts that one's address in `field`."""
    bench = trials.bench(cold=cold)
    links = {neighbour.interface: neighbour for neighbour in bench.neighbours}
    target = links.pop(wrong.interface)
    source = next((n for n in links.values() if n.interface != cause.interface), None)
    if not source:
        return False
    packet = bench.plain(source, target.ip)
    match = asks_on(target) if wrong.is_arp else copy_of(packet)
    try:
        frame = trials.react(bench, source, packet, enough=match).first(match)
    except OutOfTrials:
        return False
    return bool(frame and frame.field(field) in (source.router_mac, source.router_ip))
