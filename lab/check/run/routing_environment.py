"""This module sets up the checks of a routing protocol, as `environment.py` does for a router."""

from lab.check.assignment import AssignmentItem
from lab.check.engine.explain import CheckRun, symptom_finding
from lab.check.harness.failure import DeviceFailure, Failure
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.kinds.routing.layout import Layout
from lab.check.kinds.routing.network import RoutingNetwork
from lab.check.kinds.routing.steps import RoutingFailure
from lab.check.results import Finding
from lab.check.run.environment import CheckEnvironment, StartupFailure
from lab.common.text import as_sentence

_OUTPUT_LINES = 3
_NO_ARGUMENTS_HINT = (
    "the checker starts your program with no arguments, and types the text of router.stdin if you "
    "have that file; the program must then open every interface"
)


class RoutingEnvironment(CheckEnvironment):
    """A RoutingEnvironment has no bench. Each check gets a new network."""

    def prepare(self) -> None:
        """Do nothing, because no network is used twice."""

    def set_up(self, item: AssignmentItem) -> RoutingNetwork:
        rules = self.assignment.routing
        assert rules
        layout = Layout(item.topology, rules, self._program(), self.assignment.io_method)
        self._build(layout.built)
        devices = {router.name: self._backend.device(router.name) for router in layout.seen.routers}
        wires = self._backend.wires(layout.tap.values())
        return RoutingNetwork(layout, rules, devices, wires, self._random(item.check.name))

    def calibrate(self) -> Workarounds | StartupFailure:
        network = self.set_up(self.assignment.items[0])
        try:
            network.start()
        except Failure as failure:
            still_runs = isinstance(failure, DeviceFailure) and not failure.exit_kind
            if still_runs and not network.rules.start_style.takes_arguments:
                failure.cause = _NO_ARGUMENTS_HINT
            output, _pcap = network.finish()
            return StartupFailure.of(failure, [], output)
        network.finish()
        return Workarounds()

    def describe(self, run: CheckRun, failure: Failure) -> Finding | None:
        assert run.outcome
        finding = symptom_finding(run.outcome, run)
        if isinstance(failure, RoutingFailure):
            finding.evidence = list(failure.evidence)
        else:  # A router has crashed, which is one mistake in however many checks.
            finding.key = f"seen/{finding.does}"
            finding.should = as_sentence(failure.cause or "a router must keep running")
            finding.evidence = run.device_output.splitlines()[-_OUTPUT_LINES:]
        return finding
