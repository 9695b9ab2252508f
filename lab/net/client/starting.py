"""From a topology to a lab whose routers are ready, or to the reason why not."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterator, Sequence

from lab.errors import NetworkError
from lab.net.channel import commands
from lab.net.channel.calls import WAITING, Ending
from lab.net.channel.remote import Remote
from lab.net.client import requirements, waiting
from lab.net.client.deadline import Deadline
from lab.net.client.supervisor_process import Supervisor
from lab.net.client.waiting import Progress, no_progress
from lab.slowness import SLOW, slowness
from lab.text import printable, without_colours
from lab.topology import computed_routes, programs
from lab.topology.model import Engine, Node, Topology
from router.nrp.settings import Settings

READY_SECONDS = 30
COMMAND_SECONDS = 30
ROUTERS_PER_CORE = 100
_FEW_ROUTERS = 10


def prepare(
    topology: Topology,
    router: str | None,
    routing: str | None,
    via: str | None = None,
    static_arp: bool = True,
    rip_options: Sequence[str] = (),
) -> Topology:
    """The topology as it will run here, if this machine has room for it."""
    requirements.require(requirements.tools())  # first, because the rest needs Linux
    if router is not None:
        programs.run_everywhere(topology, programs.parse_router_option(router), os.getcwd())
    programs.choose_via(topology, via, static_arp)
    programs.choose_routing(topology, routing, rip_options)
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
        start_routers(remote, topology.routers, progress)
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
    load = routers * (int(slowness()) if routers > _FEW_ROUTERS and slowness() >= SLOW else 1)
    factor = -(-load // (ROUTERS_PER_CORE * len(os.sched_getaffinity(0))))
    if factor > 1 and topology.nrp == Settings():
        timers = ("keepalive", "probe", "dead", "hold", "gather", "refresh")
        topology.nrp = dataclasses.replace(
            topology.nrp, **{name: getattr(Settings, name) * factor for name in timers}
        )
        topology.notes.append(
            f"NRP's timers are {factor} times longer, "
            f"because {routers} routers share this machine's {'slow ' * (load > routers)}cores"
        )


def start_routers(
    remote: Remote, routers: Sequence[Node], progress: Progress = no_progress
) -> None:
    """Ours begin to talk together. One by one, the news of each would cross the whole network
    in frames of its own, which costs several times the work."""
    late = names = [router.name for router in routers]
    for done, name in enumerate(names):
        progress("Starting routers", done, len(names))
        remote.supervisor.start_router(name)
    # Routers share the processor, so the more there are, the longer each may take.
    seconds = READY_SECONDS + len(remote.topology.routers)
    deadline = Deadline(remote, seconds)
    while endings := remote.supervisor.not_ready(late):
        _require_running(remote, endings)
        if len(endings) < len(late):
            late, deadline = list(endings), Deadline(remote, seconds)
        elif deadline.has_passed(late):
            raise NetworkError(
                f"the router of {late[0]} has not {remote.topology.nodes[late[0]].via.first_step} "
                f"in {deadline.seconds:g} s{deadline.excuse()}{_last_words(remote, late[0])}"
            )
        progress(deadline.stage("Waiting for routers"), len(names) - len(late), len(names))
        time.sleep(0.01)
    remote.supervisor.release_routers(names)


def _require_running(remote: Remote, endings: dict[str, Ending | None]) -> None:
    for name, ending in endings.items():
        if ending and ending != WAITING:
            raise NetworkError(f"the router of {name} {ending}{_last_words(remote, name)}")


def _last_words(remote: Remote, name: str) -> str:
    return _last_line(remote.supervisor.log(name, 0)[0])


def _last_line(output: bytes) -> str:
    lines = without_colours(output.decode(errors="replace")).strip().splitlines()
    return f"; its last output: {printable(lines[-1][:300])}" if lines else ""
