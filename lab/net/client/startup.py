"""From a topology to a lab whose routers are ready, or to the reason why not."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterator, Sequence

from lab.common.errors import NetworkError
from lab.common.machine_speed import SLOW_THRESHOLD, slowdown_factor
from lab.common.text import escape_controls, strip_colours
from lab.net.channel import command_lines
from lab.net.channel.calls import WAITING_FOR_USER, ExitReason
from lab.net.channel.remote import LabConnection
from lab.net.client import requirements, waiting
from lab.net.client.deadline import AdaptiveDeadline
from lab.net.client.supervisor_process import SupervisorProcess
from lab.net.client.waiting import ProgressCallback, no_progress
from lab.topology import computed_routes, programs
from lab.topology.model import Node, Software, Topology
from router.nrp.settings import NrpSettings

READY_TIMEOUT = 30
COMMAND_TIMEOUT = 30
ROUTERS_PER_CORE = 100
_FEW_ROUTERS = 10


def prepare_topology(
    topology: Topology,
    router: str | None,
    routing: str | None,
    via: str | None = None,
    static_arp: bool = True,
    rip_options: Sequence[str] = (),
) -> Topology:
    """The topology as it will run here, if this machine has room for it."""
    requirements.require(requirements.check_tools())  # first, because the rest needs Linux
    if router is not None:
        programs.set_program(topology, programs.parse_router_option(router), os.getcwd())
    programs.choose_io_method(topology, via, static_arp)
    programs.choose_routing(topology, routing, rip_options)
    for node in topology.routers:
        command_lines.require_program(node.program, node.directory)
    requirements.require(requirements.check_resources(topology))
    computed_routes.add(topology)
    _slow_timers_if_crowded(topology)
    for node in topology.routers:
        if node.software is Software.EXTERNAL and any(r.refusal or r.metric for r in node.routes):
            topology.notes.append(
                f"the table of {node.name}'s program has four columns, so it leaves out backup "
                "routes and blackhole, unreachable and prohibit routes"
            )
    return topology


@contextlib.contextmanager
def new_lab(
    topology: Topology, name: str | None, progress: ProgressCallback = no_progress
) -> Iterator[SupervisorProcess]:
    """A lab whose routers have started. It ends again if the block raises."""
    progress("Building the network", 0, 0)
    supervisor = SupervisorProcess(name)
    try:
        remote = LabConnection(supervisor.name)
        remote.supervisor.build(topology, None)
        start_routers(remote, topology.routers, progress)
        _run_commands(remote, topology, progress)
        yield supervisor
    except BaseException:
        supervisor.shut_down()
        raise


def wait_for_first_convergence(name: str, progress: ProgressCallback = no_progress) -> list[str]:
    """Wait for a new lab's routing, which all of its routers must survive."""
    remote = LabConnection(name)
    notes = waiting.wait_for_convergence(remote, None, progress)
    _require_running(remote, remote.supervisor.exit_reasons())
    return notes


def _run_commands(remote: LabConnection, topology: Topology, progress: ProgressCallback) -> None:
    lines = [(node.name, line) for node in topology.nodes.values() for line in node.commands]
    for done, (name, line) in enumerate(lines):
        progress("Running start-up commands", done, len(lines))
        failure, output = remote.supervisor.run_command(name, line, COMMAND_TIMEOUT)
        if failure:
            hint = "; end a server's line with &" * failure.startswith("has not ended")
            raise NetworkError(f"in {name}, `{line}` {failure}{hint}{_last_line(output)}")


def _slow_timers_if_crowded(topology: Topology) -> None:
    """Hundreds of routers on one core wait seconds for their turn, and would look dead."""
    routers = sum(router.speaks_nrp for router in topology.routers)
    load = routers * (
        int(slowdown_factor())
        if routers > _FEW_ROUTERS and slowdown_factor() >= SLOW_THRESHOLD
        else 1
    )
    factor = -(-load // (ROUTERS_PER_CORE * len(os.sched_getaffinity(0))))
    if factor > 1 and topology.nrp == NrpSettings():
        timers = ("keepalive", "probe", "dead", "hold", "gather", "refresh")
        topology.nrp = dataclasses.replace(
            topology.nrp, **{name: getattr(NrpSettings, name) * factor for name in timers}
        )
        topology.notes.append(
            f"NRP's timers are {factor} times longer, "
            f"because {routers} routers share this machine's {'slow ' * (load > routers)}cores"
        )


def start_routers(
    remote: LabConnection, routers: Sequence[Node], progress: ProgressCallback = no_progress
) -> None:
    """Ours begin to talk together. One by one, the news of each would cross the whole network
    in frames of its own, which costs several times the work."""
    late = names = [router.name for router in routers]
    for done, name in enumerate(names):
        progress("Starting routers", done, len(names))
        remote.supervisor.start_router(name)
    # Routers share the processor, so the more there are, the longer each may take.
    seconds = READY_TIMEOUT + len(remote.topology.routers)
    deadline = AdaptiveDeadline(remote, seconds)
    while endings := remote.supervisor.routers_not_ready(late):
        _require_running(remote, endings)
        if len(endings) < len(late):
            late, deadline = list(endings), AdaptiveDeadline(remote, seconds)
        elif deadline.has_passed(late):
            raise NetworkError(
                f"the router of {late[0]} has not "
                f"{remote.topology.nodes[late[0]].io_method.ready_condition} "
                f"in {deadline.timeout:g} s{deadline.timeout_hint()}{_last_words(remote, late[0])}"
            )
        progress(deadline.progress_label("Waiting for routers"), len(names) - len(late), len(names))
        time.sleep(0.01)
    remote.supervisor.unpause_routers(names)


def _require_running(remote: LabConnection, endings: dict[str, ExitReason | None]) -> None:
    for name, ending in endings.items():
        if ending and ending != WAITING_FOR_USER:
            raise NetworkError(f"the router of {name} {ending}{_last_words(remote, name)}")


def _last_words(remote: LabConnection, name: str) -> str:
    return _last_line(remote.supervisor.read_log(name, 0)[0])


def _last_line(output: bytes) -> str:
    lines = strip_colours(output.decode(errors="replace")).strip().splitlines()
    return f"; its last output: {escape_controls(lines[-1][:300])}" if lines else ""
