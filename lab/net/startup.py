"""From a topology to a lab whose routers are ready, or to the reason why not."""

import dataclasses
import math
import os
import time
from collections.abc import Sequence
from itertools import count

from lab.errors import NetworkError
from lab.net import commands, machine, settle
from lab.net.launch import Supervisor
from lab.net.remote import Remote
from lab.net.settle import Progress, no_progress
from lab.net.state import ProgramState, control_path
from lab.text import printable
from lab.topology import computed_routes, programs
from lab.topology.model import Node, Topology
from router.nrp.settings import Settings

READY_SECONDS = 30
ROUTERS_PER_CORE = 100
_WAVE = 32


def prepare(topology: Topology, router: str | None) -> Topology:
    """The topology as it will run here, if this machine has room for it."""
    machine.require(machine.tools())
    if router is not None:
        programs.run_everywhere(topology, programs.parse_router_option(router), os.getcwd())
    for node in topology.routers:
        commands.require_program(node.program, node.directory)
    machine.require(machine.room_for(topology))
    computed_routes.add(topology)
    _slow_timers_if_crowded(topology)
    return topology


def start(topology: Topology, name: str | None, progress: Progress = no_progress) -> Supervisor:
    progress("Building the network", 0, 0)
    supervisor = Supervisor(name)
    try:
        remote = Remote(supervisor.name)
        remote.call("build", topology, None)
        start_routers(remote, _outwards(topology), progress)
        settle.wait(remote, None, progress)
        for router, ending in remote.call("endings").items():
            _require_running(remote, topology.nodes[router], ending)
    except BaseException:
        supervisor.end()
        raise
    return supervisor


def _slow_timers_if_crowded(topology: Topology) -> None:
    """Hundreds of routers on one core wait seconds for their turn, and would look dead."""
    routers = sum(router.speaks_nrp for router in topology.routers)
    factor = -(-routers // (ROUTERS_PER_CORE * len(os.sched_getaffinity(0))))
    if factor > 1 and topology.nrp == Settings():
        timers = ("keepalive", "probe", "dead", "hold", "gather", "refresh")
        topology.nrp = dataclasses.replace(
            topology.nrp, **{name: getattr(Settings, name) * factor for name in timers}
        )
        topology.notes.append(
            f"NRP's timers are {factor} times longer, "
            f"because {routers} routers share this machine's cores"
        )


def _outwards(topology: Topology) -> list[Node]:
    """The routers, breadth first. In any other order a late one keeps bringing a short cut,
    and the routes that everybody has learned so far are learned all over again."""
    if len(topology.routers) <= _WAVE:  # they all begin together
        return topology.routers
    from lab.topology import paths

    return paths.routers_outwards(topology)


def start_routers(
    remote: Remote, routers: Sequence[Node], progress: Progress = no_progress
) -> None:
    """Ours begin to talk in waves. One by one, the news of each would cross the whole network
    in frames of its own; all at once, hundreds would starve each other of the processor."""
    for first in range(0, len(routers), _WAVE):
        wave = routers[first : first + _WAVE]
        for router in wave:
            remote.call("start_router", router.name)
        for number, router in enumerate(wave, first + 1):
            _await_ready(remote, router)
            progress("Starting routers", number, len(routers))
        remote.call("release_routers", [router.name for router in wave if router.can_be_asked])


def _await_ready(remote: Remote, router: Node) -> None:
    """Ours opens its control socket last. Another program opens raw sockets and goes to sleep."""
    began = time.monotonic()
    listening_since = math.inf
    for look in count(1):
        if router.can_be_asked and os.path.exists(remote.path(control_path(router.hostname))):
            return
        now = time.monotonic()
        if not router.can_be_asked or look % 20 == 0:
            state: ProgramState = remote.call("program_state", router.name)
            _require_running(remote, router, state.ending)
            if state.listening and not router.can_be_asked:
                listening_since = min(listening_since, now)
                if not state.busy or now > listening_since + 3:  # it may poll, and never sleep
                    return
        # Ours is only ever slow because it shares the processor with all the others.
        if now > began + READY_SECONDS + router.can_be_asked * len(remote.topology.routers):
            raise NetworkError(
                f"the router of {router.name} has not opened a raw socket on each interface "
                f"in {now - began:.0f} s{_last_words(remote, router)}"
            )
        time.sleep(0.01)


def _require_running(remote: Remote, router: Node, ending: str | None) -> None:
    if ending:
        raise NetworkError(f"the router of {router.name} {ending}{_last_words(remote, router)}")


def _last_words(remote: Remote, router: Node) -> str:
    lines = remote.call("log", router.name, 0)[0].decode(errors="replace").strip().splitlines()
    return f"; its last output: {printable(lines[-1][:300])}" if lines else ""
