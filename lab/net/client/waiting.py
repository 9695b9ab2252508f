"""Waiting until routing has settled.

It has when every router knows exactly the neighbours that the links now give it, none has
anything left to decide or to say, and no table has changed between two looks that lie
further apart than a frame can travel.
"""

import time
from collections.abc import Callable

from lab.errors import NetworkError
from lab.net.channel.calls import LinkState
from lab.net.channel.remote import Remote
from lab.topology.model import Interface, Node, Topology
from router.report import Status

Progress = Callable[[str, int, int], None]
"""Is told what is going on, how much of it is done, and how much there is."""


def no_progress(_stage: str, _done: int, _total: int) -> None:
    pass


def wait(remote: Remote, seconds: float | None = None, progress: Progress = no_progress) -> None:
    if seconds is None:
        seconds = 30 + 4 * remote.topology.nrp.dead + len(remote.topology.routers)
    deadline = time.monotonic() + seconds
    previous: dict[str, int] | None = None
    while True:
        began = time.monotonic()
        links = remote.supervisor.link_states()
        statuses = remote.supervisor.statuses()
        running = [remote.topology.nodes[name] for name in statuses]
        problems = _problems(remote.topology, links, running, statuses)
        changes = {name: status["changes"] for name, status in statuses.items() if status}
        if not problems and changes == previous:
            return
        moving = {name for name in changes if not previous or changes[name] != previous.get(name)}
        progress("Routes settling", len(running) - len(moving.union(problems)), len(running))
        if time.monotonic() > deadline and (problems or previous is not None):
            cause = next(iter(problems.values()), "tables keep changing")
            raise NetworkError(f"routing has not settled after {seconds:g} s: {cause}")
        previous = None if problems else changes
        in_flight = 2 * max(link.impairment.longest_delay for link in links) if not problems else 0
        # In a large lab a look is costly, and the routers need the processor more.
        time.sleep(max(0.015, in_flight, min(time.monotonic() - began, 2.0) if problems else 0))


def _problems(
    topology: Topology,
    links: list[LinkState],
    running: list[Node],
    statuses: dict[str, Status | None],
) -> dict[str, str]:
    states = dict(zip(topology.links, links, strict=True))
    speaking = {i for router in running if router.nrp for i in router.interfaces if not i.passive}
    heard: dict[Interface, set[str]] = {}
    for segment in topology.segments(link for link, state in states.items() if state.carries):
        speakers = speaking.intersection(segment.members)
        heard |= {speaker: {other.mac for other in speakers - {speaker}} for speaker in speakers}
    up = {end for link, state in states.items() if state.state != "down" for end in link.ends}
    our_macs = {
        i.mac for router in topology.routers if router.can_be_asked for i in router.interfaces
    }
    lossy = any(state.carries and state.impairment.loss for state in links)

    problems = {}
    for router in running:
        status = statuses.get(router.name)
        expected = {(i.name, mac) for i in router.interfaces for mac in heard.get(i, ())}
        if status is None:
            problem = "does not answer"
        elif set(status["up"]) != {i.name for i in router.interfaces if i in up}:
            problem = "has not noticed a link's change"
        elif expected != {(port, mac) for port, mac in status["neighbours"] if mac in our_macs}:
            problem = "has not found its neighbours, or not lost the dead ones"
        elif status["busy"] or (lossy and status["repeating"]):
            problem = "is still changing its routes"
        else:
            continue
        problems[router.name] = f"{router.name} {problem}"
    return problems
