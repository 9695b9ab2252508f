"""This module turns a topology into a running lab, or raises an error that says why it cannot.

A start has three steps. `prepare_topology` applies the user's options and checks the machine.
`new_lab` builds the network, and starts the routers and the nodes' start-up commands.
`wait_for_first_convergence` waits for the routing.
"""

import contextlib
import dataclasses
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence

from lab.common.errors import LabError, NetworkError
from lab.common.machine_speed import SLOW_THRESHOLD, slowdown_factor
from lab.common.text import escape_controls, join_unique, notes_by_problem, strip_colours
from lab.net.channel import command_lines
from lab.net.channel.calls import WAITING_FOR_USER, ExitKind, ExitReason
from lab.net.channel.remote import LabConnection
from lab.net.client import requirements, waiting
from lab.net.client.deadline import AdaptiveDeadline
from lab.net.client.supervisor_process import SupervisorProcess
from lab.net.client.waiting import ProgressCallback, no_progress
from lab.protocols import daemon_configs, support_for
from lab.topology import computed_routes, programs, switches
from lab.topology.model import Node, NodeKind, Software, Topology

READY_TIMEOUT = 30
COMMAND_TIMEOUT = 30
ROUTERS_PER_CORE = 100
"""A core of normal speed can run this many routers with a protocol's default timers."""
_FEW_ROUTERS = 10
"""Up to this number of routers, the machine's speed is not measured."""
_MAX_QUOTED_CHARACTERS = 300
_MAX_QUOTED_LINES = 40


def prepare_topology(
    topology: Topology,
    router: str | None,
    routing: str | None,
    io_method: str | None = None,
    static_arp: bool = True,
    protocol_options: Mapping[str, Sequence[str]] | None = None,
    daemon: str | None = None,
    switch: str | None = None,
    switch_options: Sequence[str] = (),
) -> Topology:
    """Apply the user's options to the topology, compute its static routes, and return it.

    Raise `LabError` if this machine lacks a program or a resource that the lab needs.
    """
    requirements.require(requirements.check_tools())  # This is first because the rest needs Linux.
    if router is not None:
        programs.set_program(topology, programs.parse_router_option(router), os.getcwd())
    if daemon is not None:
        if router is not None:
            raise LabError("give --router or --daemon, not both")
        programs.set_daemon(topology, daemon)
    switch_program = None if switch is None else programs.parse_switch_option(switch)
    switches.apply_options(topology, switch_program, os.getcwd(), switch_options)
    programs.choose_io_method(topology, io_method, static_arp)
    programs.choose_routing(topology, routing, protocol_options)
    programs.require_addresses(topology)
    daemon_configs.add(topology)
    for node in topology.nodes.values():
        if node.software is Software.EXTERNAL:
            command_lines.require_program(node.program, node.directory)
    requirements.require(requirements.check_resources(topology))
    computed_routes.add(topology)
    _slow_timers_if_crowded(topology)
    for node in topology.routers:
        if node.software is Software.EXTERNAL and any(r.refusal or r.metric for r in node.routes):
            topology.notes.append(
                f"{node.name}'s program gets no backup, blackhole, unreachable or prohibit routes, "
                "because the four columns of its route file cannot express them"
            )
    return topology


@contextlib.contextmanager
def new_lab(
    topology: Topology, name: str | None, progress: ProgressCallback = no_progress
) -> Iterator[SupervisorProcess]:
    """Build a lab and start its routers. If the `with` block raises, remove the lab again."""
    progress("Building the network", 0, 0)
    supervisor = SupervisorProcess(name)
    try:
        remote = LabConnection(supervisor.name)
        remote.supervisor.build(topology, None)
        start_routers(remote, [s for s in topology.switches if s.has_driver], progress)
        if topology.routers or any(n.commands or n.startup_script for n in topology.nodes.values()):
            waiting.wait_for_tree(remote, None, progress)  # Their first frames must not be lost.
        start_routers(remote, topology.routers, progress)
        _run_commands(remote, topology, progress)
        _run_startup_scripts(remote, topology, progress)
        if not topology.sandbox:  # Nobody saves such a lab.
            remote.supervisor.record_changes()
        yield supervisor
    except BaseException:
        supervisor.shut_down()
        raise


def wait_for_first_convergence(
    name: str, progress: ProgressCallback = no_progress
) -> waiting.WaitResult:
    """Wait until a new lab's routing has converged.

    Raise `NetworkError` if a router has exited in the meantime.
    """
    remote = LabConnection(name)
    result = waiting.wait_for_convergence(remote, None, progress)
    _require_running(remote, remote.supervisor.exit_reasons())
    return result


def _run_commands(remote: LabConnection, topology: Topology, progress: ProgressCallback) -> None:
    """Run the start-up commands that the topology gives its nodes."""
    commands = [(node.name, line) for node in topology.nodes.values() for line in node.commands]
    for done, (name, line) in enumerate(commands):
        progress("Running start-up commands", done, len(commands))
        failure, output = remote.supervisor.run_command(name, line, COMMAND_TIMEOUT)
        if failure:
            message = f"in {name}, `{line}` {failure}"
            if failure.kind is ExitKind.TIMED_OUT:
                message += "; if the command starts a server, put & at its end"
            if topology.nodes[name].machine and output:
                # A server's reason may be far from the end of its log.
                lines = output.decode(errors="replace").strip().splitlines()[-_MAX_QUOTED_LINES:]
                raise NetworkError(
                    escape_controls("\n".join([f"{message}; its log ends:", *lines]))
                )
            raise NetworkError(message + _quote_last_line(output))


def _run_startup_scripts(
    remote: LabConnection, topology: Topology, progress: ProgressCallback
) -> None:
    """Run the nodes' start-up scripts, all at once. One that does not finish gets a note."""
    count = sum(bool(node.startup_script) for node in topology.nodes.values())
    remote.supervisor.run_startup_scripts()
    starting = remote.supervisor.nodes_starting()
    deadline = time.monotonic() + COMMAND_TIMEOUT
    while starting and time.monotonic() < deadline:
        progress("Running start-up files", count - len(starting), count)
        time.sleep(0.05)
        earlier, starting = starting, remote.supervisor.nodes_starting()
        if starting != earlier:
            deadline = time.monotonic() + COMMAND_TIMEOUT
    for note in notes_by_problem(remote.supervisor.startup_problems()):
        topology.notes.append(f"{note}; `lab logs` shows more")
    if starting:
        topology.notes.append(
            f"the start-up files of {join_unique(starting)} are still running; "
            f"`lab logs {starting[0]}` shows what they do"
        )


def _slow_timers_if_crowded(topology: Topology) -> None:
    """Make the protocols' default timers longer if many routers share each core.

    Hundreds of routers on one core wait for seconds until they can run. With the default timers,
    their neighbours would think that they are dead.
    """
    for protocol in topology.protocols:
        timers, settings = support_for(protocol).timers, topology.settings_of(protocol)
        if not timers or settings != protocol.lab_settings:  # Keep settings that the user chose.
            continue
        router_count = len([router for router in topology.routers if router.speaks(protocol)])
        is_slow = router_count > _FEW_ROUTERS and slowdown_factor() >= SLOW_THRESHOLD
        # On a CPU that is N times slower, each router counts as N routers.
        load = router_count * int(slowdown_factor()) if is_slow else router_count
        factor = math.ceil(load / (ROUTERS_PER_CORE * len(os.sched_getaffinity(0))))
        if factor > 1:
            longer = {name: getattr(settings, name) * factor for name in timers}
            topology.settings[protocol.name] = dataclasses.replace(settings, **longer)
            topology.notes.append(
                f"{protocol.title}'s timers are {factor} times longer, because {router_count} "
                f"routers share this machine's {'slow cores' if is_slow else 'cores'}"
            )


def start_routers(
    remote: LabConnection, routers: Sequence[Node], progress: ProgressCallback = no_progress
) -> None:
    """Start routers or switches, and wait until all of them are ready.

    The lab's own routers start paused, and then all begin to send at the same time. If they began
    one by one, the routes of each would cross the whole network in separate frames. That would be
    several times as much work.
    """
    names = [router.name for router in routers]
    for done, name in enumerate(names):
        progress("Starting routers", done, len(names))
        remote.supervisor.start_router(name)
    _wait_until_ready(remote, names, progress)
    remote.supervisor.unpause_routers(names)


def _wait_until_ready(remote: LabConnection, names: list[str], progress: ProgressCallback) -> None:
    """Wait for the routers. The timeout starts again whenever another router becomes ready."""
    # The routers share the CPU, so each may take longer if there are more of them.
    timeout = READY_TIMEOUT + len(remote.topology.routers)
    deadline = AdaptiveDeadline(remote, timeout)
    awaited = names
    while not_ready := remote.supervisor.routers_not_ready(awaited):
        _require_running(remote, not_ready)
        if len(not_ready) < len(awaited):
            awaited = list(not_ready)
            deadline = AdaptiveDeadline(remote, timeout)
        elif deadline.has_passed(awaited):
            name = awaited[0]
            condition = remote.topology.nodes[name].io_method.ready_condition
            raise NetworkError(
                f"the {_kind(remote, name)} of {name} has not {condition} in {deadline.timeout:g} s"
                f"{deadline.timeout_hint()}{_quote_last_log_line(remote, name)}"
            )
        label = deadline.progress_label("Waiting for routers")
        progress(label, len(names) - len(awaited), len(names))
        time.sleep(0.01)


def _require_running(remote: LabConnection, exit_reasons: dict[str, ExitReason | None]) -> None:
    """Raise `NetworkError` if a router is not running, unless the user starts it by hand."""
    for name, exit_reason in exit_reasons.items():
        if exit_reason and exit_reason != WAITING_FOR_USER:
            last_line = _quote_last_log_line(remote, name)
            raise NetworkError(f"the {_kind(remote, name)} of {name} {exit_reason}{last_line}")


def _kind(remote: LabConnection, name: str) -> str:
    return "program" if remote.topology.nodes[name].kind is NodeKind.SWITCH else "router"


def _quote_last_log_line(remote: LabConnection, router: str) -> str:
    output, _ = remote.supervisor.read_log(router, 0)
    # The last line of an init script says only that it failed. The cause comes before that.
    return _quote_last_line(output, 3 if remote.topology.nodes[router].daemon else 1)


def _quote_last_line(output: bytes, count: int = 1) -> str:
    """Return "; its last output: LINE" to add to an error message, or "" if there is no output."""
    lines = strip_colours(output.decode(errors="replace")).strip().splitlines()
    if not lines:
        return ""
    quoted = " / ".join(line[:_MAX_QUOTED_CHARACTERS] for line in lines[-count:])
    return f"; its last output: {escape_controls(quoted)}"
