"""From a topology to a lab whose routers are ready, or to the reason why not."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterator, Sequence

from lab.errors import NetworkError
from lab.net.channel import commands
from lab.net.channel.remote import Remote
from lab.net.client import requirements, waiting
from lab.net.client.supervisor_process import Supervisor
from lab.net.client.waiting import Progress, no_progress
from lab.text import printable
from lab.topology import computed_routes, programs
from lab.topology.model import Engine, Node, Topology
from router.nrp.settings import Settings

READY_SECONDS = 30
COMMAND_SECONDS = 30
ROUTERS_PER_CORE = 100
_WAVE = 32


def prepare(topology: Topology, router: str | None, routing: str | None) -> Topology:
    """The topology as it will run here, if this machine has room for it."""
    requirements.require(requirements.tools())  # first, because the rest needs Linux
    if router is not None:
        programs.run_everywhere(topology, programs.parse_router_option(router), os.getcwd())
    programs.choose_routing(topology, routing)
    for node in topology.routers:
        commands.require_program(node.program, node.directory)
    requirements.require(requirements.room_for(topology))
    computed_routes.add(topology)
    _slow_timers_if_crowded(topology)
    for node in topology.routers:
        if node.engine is Engine.PROGRAM and any(r.refusal or r.metric for r in node.routes):
            topology.notes.append(
                f"the table of {node.name}'s program has four columns, so it leaves out backup "
                "routes and blackhole, unreachable and prohibit routes"
            )
    return topology


@contextlib.contextmanager
def new_lab(
    topology: Topology, name: str | None, progress: Progress = no_progress
) -> Iterator[Supervisor]:
    """A lab whose routers have started. It ends again if the block raises."""
    progress("Building the network", 0, 0)
    supervisor = Supervisor(name)
    try:
        remote = Remote(supervisor.name)
        remote.supervisor.build(topology, None)
        start_routers(remote, _outwards(topology), progress)
        _run_commands(remote, topology, progress)
        yield supervisor
    except BaseException:
        supervisor.end()
        raise


def settle(name: str, progress: Progress = no_progress) -> list[str]:
    """Wait for a new lab's routing, which all of its routers must survive."""
    remote = Remote(name)
    notes = waiting.wait(remote, None, progress)
    _require_running(remote, remote.supervisor.endings())
    return notes


def _run_commands(remote: Remote, topology: Topology, progress: Progress) -> None:
    lines = [(node.name, line) for node in topology.nodes.values() for line in node.commands]
    for done, (name, line) in enumerate(lines):
        progress("Running start-up commands", done, len(lines))
        failure, output = remote.supervisor.run_command(name, line, COMMAND_SECONDS)
        if failure:
            hint = "; end a server's line with &" * failure.startswith("has not ended")
            raise NetworkError(f"in {name}, `{line}` {failure}{hint}{_last_line(output)}")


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
            remote.supervisor.start_router(router.name)
        late = names = [router.name for router in wave]
        # Routers share the processor, so the more there are, the longer each may take.
        patience, since = READY_SECONDS + len(remote.topology.routers), time.monotonic()
        while endings := remote.supervisor.not_ready(late):
            _require_running(remote, endings)
            if len(endings) < len(late):
                late, since = list(endings), time.monotonic()
            elif time.monotonic() > since + patience:
                raise NetworkError(
                    f"the router of {late[0]} has not opened a raw socket on each interface "
                    f"in {patience} s{_last_words(remote, late[0])}"
                )
            progress("Starting routers", first + len(wave) - len(late), len(routers))
            time.sleep(0.01)
        remote.supervisor.release_routers(names)


def _require_running(remote: Remote, endings: dict[str, str | None]) -> None:
    for name, ending in endings.items():
        if ending:
            raise NetworkError(f"the router of {name} {ending}{_last_words(remote, name)}")


def _last_words(remote: Remote, name: str) -> str:
    return _last_line(remote.supervisor.log(name, 0)[0])


def _last_line(output: bytes) -> str:
    lines = output.decode(errors="replace").strip().splitlines()
    return f"; its last output: {printable(lines[-1][:300])}" if lines else ""
