"""This module is a discrete-event simulation of a topology's routers.

The router's core does no I/O, and gets the time as an argument. So the simulator can run the same
code as a real lab. It calls a router when a frame arrives, when a link changes, and when the
router's next timer expires. After each call, it puts the frames that the router has sent on the
simulated links, and schedules the router's next timer.

All random choices come from one seed, so a run can be repeated. Hosts do nothing but answer ARP.
"""

import math
from collections.abc import Callable
from functools import partial
from random import Random

from lab.common.errors import NetworkError
from lab.convergence import spanning_tree
from lab.protocols.judge import RoutingJudge, WaitTimes, convergence_timeout
from lab.protocols.support import RouterReader
from lab.sim.clock import VirtualClock, Wakeups
from lab.sim.links import LINK_DELAY_RANGE, SimulatedLinks
from lab.sim.switches import SimulatedSwitches
from lab.topology.model import (
    Interface,
    Link,
    Node,
    NodeKind,
    Topology,
    to_router_address,
)
from router import report
from router.core import Router
from router.port import Port
from router.wire import arp, ethernet

START_JITTER = 0.01
"""Each router starts at a random time within this many seconds."""
CONVERGENCE_TIMEOUT = 300.0
"""The simulator waits at least this many simulated seconds for routing to converge."""
_POLL_BACKOFF_DIVISOR = 20
"""The pause between two checks for convergence is the time waited so far, divided by this."""


class Simulator:
    """A Simulator runs the lab's own router on every router of a topology, in virtual time."""

    def __init__(self, topology: Topology, seed: int = 0, loss: float = 0.0) -> None:
        self.topology = topology
        self.frames_sent = 0
        self.frames_at_convergence = 0
        """This is the number of frames that had been sent when a routing table last changed."""
        self.routers: dict[str, Router] = {}
        """These are the routers that are running, by name."""
        self.on_change: Callable[[], None] = lambda: None
        """This function is called after each event that changed a routing table."""
        self.on_start: Callable[[str], None] = lambda _: None
        """This function is called with the name of each router that starts."""
        self.current_router = ""
        """This is the name of the router whose code runs now, or ran last."""
        self._random = Random(seed)
        self._clock = VirtualClock()
        self.links = SimulatedLinks(topology, self._clock, self._random, self._deliver)
        self.links.loss = loss
        self.link_states = self.links.states
        self._wakeups = Wakeups(self._clock, self._tick)
        self._change_counts: dict[str, int] = {}  # how often each router's table has changed
        self._last_change = 0.0
        self._ports: dict[Interface, Port] = {}
        self._interfaces: dict[Port, Interface] = {}
        self._segments = {
            member: segment for segment in topology.segments() for member in segment.members
        }
        self._point_to_point = topology.point_to_point_interfaces()
        self.switches = SimulatedSwitches(
            topology, self._clock, self.links, self._record_change, self._count_frame
        )
        for node in topology.routers:
            self._clock.call_at(
                self._random.uniform(0, START_JITTER), partial(self.start_router, node)
            )

    @property
    def now(self) -> float:
        return self._clock.now

    def start_router(self, node: Node) -> None:
        """Start a router, or start it again."""
        self.current_router = node.name
        ports = [interface.to_port() for interface in node.interfaces]
        for interface, port in zip(node.interfaces, ports, strict=True):
            port.up = self.link_states[self.links.link_at(interface)] != "down"
            segment = self._segments[interface]
            port.delay = segment.longest_delay
            port.rate = segment.slowest_rate
            port.point_to_point = interface in self._point_to_point
            self._ports[interface] = port
            self._interfaces[port] = interface
        static_routes = [route.to_route(ports) for route in node.routes]
        seed, protocols = self._random.getrandbits(32), self.topology.protocols_of(node)
        self.routers[node.name] = Router(
            ports, static_routes, None, self.now, seed, None, protocols
        )
        loopbacks = tuple(map(to_router_address, node.loopbacks))
        self.routers[node.name].set_addresses(None, loopbacks, self.now)
        self.on_start(node.name)
        self._change_counts.pop(node.name, None)
        self._process_output(node.name)

    def stop_router(self, node: Node, crash: bool) -> None:
        """Stop a router. Unless it crashes, it first withdraws its routes."""
        if node.name in self.routers:
            if not crash:
                self._enter(node.name).stop()
                self._process_output(node.name)
            del self.routers[node.name]

    def set_link(self, link: Link, state: str) -> None:
        """Set the state of a link to "up", "down" or "cut". Only "down" removes the carrier."""
        self.link_states[link] = state
        for end in link.interfaces:
            if end.node in self.switches.bridges:
                self.switches.set_carrier(end, state != "down")
            elif end.node in self.routers and end in self._ports:
                self._enter(end.node).set_carrier(self._ports[end], state != "down", self.now)
                self._process_output(end.node)

    def run(self, seconds: float) -> None:
        self._clock.run(seconds)

    def converge(self) -> float:
        """Run until routing has converged. Return the seconds from now to the last route change.

        Raise NetworkError if routing does not converge within the timeout.
        """
        start = self.now
        segment_delay = max((s.longest_delay for s in self._segments.values()), default=0.0)
        _, max_link_delay = LINK_DELAY_RANGE
        # A frame that is on its way, and the answer to that frame, arrive within this time.
        quiet_time = START_JITTER + 4 * max_link_delay + 2 * segment_delay
        self.run(quiet_time)  # After the start, every router is now running.
        timeout = max(CONVERGENCE_TIMEOUT, convergence_timeout(self.topology, self._statuses()))
        judge = None
        cause = "the routing tables keep changing"
        while self.now < start + timeout:
            if self.now < self._last_change + quiet_time:
                self.run(quiet_time)
                continue
            if tree_problem := self._tree_problem():
                cause = tree_problem
                self.run(quiet_time + (self.now - start) / _POLL_BACKOFF_DIVISOR)
                continue
            if judge is None or self.switches.tree_statuses():
                judge = self._judge()
            problems = self._convergence_problems(judge, start)
            if problems:
                cause = next(iter(problems.values()))
            else:
                last_change = self._last_change
                self.run(quiet_time)  # The last frames that were sent may not have arrived yet.
                if self._last_change == last_change and not self._convergence_problems(
                    judge, start
                ):
                    return max(0.0, last_change - start)
            # A check takes much CPU time, so the pauses between checks grow during a long wait.
            self.run(quiet_time + (self.now - start) / _POLL_BACKOFF_DIVISOR)
        raise NetworkError(f"routing has not settled in {timeout:g} simulated seconds: {cause}")

    def effective_link_states(self) -> dict[Link, str]:
        """Return each link's state. A link that loses every frame counts as cut."""
        states = dict(self.link_states)
        for link, state in self.link_states.items():
            loses_every_frame = self.links.loss == 1 or link.impairment.loss == 1
            if state == "up" and loses_every_frame:
                states[link] = "cut"
        return states

    def _tree_problem(self) -> str | None:
        if not (statuses := self.switches.tree_statuses()):
            return None
        repeaters = self.switches.bridges.keys() - statuses.keys()
        states = self.effective_link_states()
        return spanning_tree.problem(self.topology, states, statuses, repeaters)

    def _judge(self) -> RoutingJudge:
        states = spanning_tree.with_blocked_links_cut(
            self.topology, self.effective_link_states(), self.switches.tree_statuses()
        )
        return RoutingJudge(self.topology, states, self.routers)

    def _statuses(self) -> dict[str, report.Status]:
        return {name: report.status(router) for name, router in self.routers.items()}

    def _convergence_problems(self, judge: RoutingJudge, start: float) -> dict[str, str]:
        """Return why routing has not converged, by router. The result is empty if it has."""
        times = WaitTimes(self.now - start, self.now - max(start, self._last_change), math.inf)
        return judge.judge(self._statuses(), {}, times).problems or judge.compare(self._reader)

    def _reader(self, protocol: str) -> RouterReader:
        routers = {name: each for name, each in self.routers.items() if protocol in each.protocols}
        return RouterReader(
            routes=lambda name: report.routes(routers[name], protocol),
            digests=lambda: {n: each.protocols[protocol].digests() for n, each in routers.items()},
        )

    def _enter(self, name: str) -> Router:
        """Return a router whose code is about to run."""
        self.current_router = name
        return self.routers[name]

    def _process_output(self, name: str) -> None:
        """After a call to a router, send its frames, set its timer, and record any route change."""
        router = self.routers[name]
        for port, frame, _ in router.output.frames:
            self._count_frame()
            self.links.send(self._interfaces[port], frame)
        router.output.frames.clear()
        self._wakeups.request(name, router.next_tick)
        if self._change_counts.get(name) != (count := report.change_count(router)):
            self._change_counts[name] = count
            self._record_change()
            self.on_change()

    def _count_frame(self) -> None:
        self.frames_sent += 1

    def _record_change(self) -> None:
        self._last_change = self.now
        self.frames_at_convergence = self.frames_sent

    def _tick(self, name: str) -> None:
        if name in self.routers:
            self._enter(name).tick(self.now)
            self._process_output(name)

    def _deliver(self, ingress: Interface, frame: bytes) -> None:
        if ingress.node in self.switches.bridges:
            self.switches.receive(ingress, frame)
        elif ingress.node in self.routers:
            self._enter(ingress.node).receive(self._ports[ingress], frame, self.now)
            self._process_output(ingress.node)
        elif (
            frame[ethernet.ETHERTYPE] == ethernet.ARP
            and self.topology.nodes[ingress.node].kind is NodeKind.HOST
        ):
            self._answer_arp(ingress, frame)

    def _answer_arp(self, interface: Interface, frame: bytes) -> None:
        """Send a host's ARP reply, if the frame asks for an address of this interface."""
        request = arp.parse(frame[ethernet.PAYLOAD])
        port = interface.to_port()
        if port.owns(request.target_ip):
            self.links.send(interface, arp.reply_frame(request, port.mac))
