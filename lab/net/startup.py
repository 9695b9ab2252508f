"""From a topology to a lab whose routers are ready, or to the reason why not."""

import dataclasses
import os
import time
from collections.abc import Sequence

from lab.errors import LabError, NetworkError
from lab.net import commands, machine, settle
from lab.net.launch import Supervisor
from lab.net.remote import Remote
from lab.net.settle import Progress, no_progress
from lab.net.state import ProgramState, control_path
from lab.text import printable
from lab.topology import programs
from lab.topology.model import Node, Topology
from router.nrp.settings import Settings

READY_SECONDS = 30
ROUTERS_PER_CORE = 100
_STARTING_AT_ONCE = 8


def prepare(topology: Topology, router: str | None) -> Topology:
    """The topology as it will run here, if this machine has room for it."""
    machine.require(machine.tools())
    if router is not None:
        try:
            programs.run_everywhere(topology, programs.parse_command(router), os.getcwd())
        except ValueError as error:
            raise LabError(f"--router: {error}") from None
    for node in topology.routers:
        commands.require_program(node.program, node.directory)
    machine.require(machine.room_for(topology))
    programs.add_computed_routes(topology)
    _slow_timers_if_crowded(topology)
    return topology


def start(topology: Topology, name: str | None, progress: Progress = no_progress) -> Supervisor:
    progress("Building the network", 0, 0)
    supervisor = Supervisor(name)
    try:
        remote = Remote(supervisor.name)
        remote.call("build", topology, None)
        start_routers(remote, topology.routers, progress)
        settle.wait(remote, None, progress)
        for router in topology.routers:
            _require_running(remote, router, remote.call("ending", router.name))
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


def start_routers(
    remote: Remote, routers: Sequence[Node], progress: Progress = no_progress
) -> None:
    for number, router in enumerate(routers):
        remote.call("start_router", router.name)
        if number >= _STARTING_AT_ONCE:
            _await_ready(remote, routers[number - _STARTING_AT_ONCE])
        progress("Starting routers", number, len(routers))
    for router in routers[-_STARTING_AT_ONCE:]:
        _await_ready(remote, router)


def _await_ready(remote: Remote, router: Node) -> None:
    """Another program is ready once it has opened its raw sockets and gone to sleep."""
    deadline = time.monotonic() + READY_SECONDS
    listening_since = None
    while not (router.is_ours and os.path.exists(remote.path(control_path(router.hostname)))):
        state: ProgramState = remote.call("program_state", router.name)
        now = time.monotonic()
        _require_running(remote, router, state.ending)
        if state.listening and not router.is_ours:
            listening_since = listening_since or now
            if not state.busy or now > listening_since + 3:  # it may poll without ever sleeping
                return
        if now > deadline:
            raise NetworkError(
                f"the router of {router.name} has not opened a raw socket on each interface "
                f"in {READY_SECONDS} s{_last_words(remote, router)}"
            )
        time.sleep(0.01)


def _require_running(remote: Remote, router: Node, ending: str | None) -> None:
    if ending:
        raise NetworkError(f"the router of {router.name} {ending}{_last_words(remote, router)}")


def _last_words(remote: Remote, router: Node) -> str:
    lines = remote.call("log", router.name, 0)[0].decode(errors="replace").strip().splitlines()
    return f"; its last output: {printable(lines[-1][:300])}" if lines else ""
