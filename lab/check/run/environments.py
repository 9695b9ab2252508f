"""This module chooses the environment for an assignment."""

from collections.abc import Callable

from lab.check.assignment import Assignment
from lab.check.harness.backend import Backend
from lab.check.run.environment import CheckEnvironment
from lab.check.run.routing_environment import RoutingEnvironment
from lab.check.run.switch_environment import SwitchEnvironment


def make_environment(
    backend: Backend, assignment: Assignment, seed: int, program: Callable[[], tuple[str, ...]]
) -> CheckEnvironment:
    environment_type = CheckEnvironment
    if assignment.dialect:
        environment_type = SwitchEnvironment
    elif assignment.routing:
        environment_type = RoutingEnvironment
    return environment_type(backend, assignment, seed, program)
