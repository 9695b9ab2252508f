"""This module writes the handout's README, and the workflow that checks every push on GitHub."""

import re
import shlex
from importlib.resources import files

import jinja2
import yaml

from lab.check.assignment import Assignment
from lab.handout.assignment_files import yaml_path
from lab.topology.model import IoMethod
from router.settings import non_defaults

WORKFLOW_PATH = ".github/workflows/check.yml"
_LAB = '"$RUNNER_TEMP/lab"'


def render_readme(assignment: Assignment, language: str) -> str:
    text = files(__package__).joinpath("README.md.jinja").read_text("utf-8")
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    environment.filters["text"] = _as_text
    hidden = [item for item in assignment.items if item.hidden]
    timers = None
    if rip := assignment.rip:
        timers = {"update": rip.update, "timeout": rip.timeout} | non_defaults(rip)
    return environment.from_string(text).render(
        assignment=assignment,
        via=assignment.io_method.value,
        language=language,
        check=_check(assignment),
        items=[item for item in assignment.items if not item.hidden],
        hidden=len(hidden),
        hidden_points=sum(item.points for item in hidden),
        timers=timers,
    )


def render_workflow(assignment: Assignment, repository: str | None) -> str:
    """Return the workflow. It uses sudo, because GitHub's Ubuntu restricts user namespaces."""
    recipe = assignment.recipe
    missing = "set the variable LAB_REPOSITORY to the URL of the lab in Git"
    install = f'git clone --depth 1 -- "${{LAB_REPOSITORY:?{missing}}}" {_LAB}\n'
    install += f"PYTHON=/usr/bin/python3 bash {_LAB}/scripts/setup\n"
    if assignment.io_method is IoMethod.VNS_JAVA:
        install += "sudo apt-get install -y --no-install-recommends default-jdk-headless\n"
    source = {"LAB_REPOSITORY": repository or "${{ vars.LAB_REPOSITORY }}"}
    steps = [
        {"uses": "actions/checkout@v4"},
        {"name": "Install the lab", "env": source, "run": install},
        {"name": "Build", "run": recipe.build.lstrip() if recipe else "[ ! -f Makefile ] || make"},
        {"name": "Check", "run": f"sudo {_LAB}/.venv/bin/{_check(assignment)}"},
    ]
    job = {"runs-on": "ubuntu-24.04", "timeout-minutes": 20, "steps": steps}
    top = {"name": "Check", "on": ["push"], "permissions": {"contents": "read"}}
    return yaml.dump(top | {"jobs": {"check": job}}, Dumper=_Dumper, sort_keys=False, width=1000)


def _check(assignment: Assignment) -> str:
    """Return the command with which a student checks their router."""
    command = f"lab check {shlex.quote(yaml_path(assignment))}"
    if not assignment.recipe:
        command += f" --{assignment.device} ./{assignment.device}"
    return command


def _as_text(words: str) -> str:
    """Escape the characters that Markdown would read as formatting."""
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", " ".join(words.split()))


class _Dumper(yaml.SafeDumper):
    """This YAML writer shows a text of several lines as a block, so that a script is readable."""

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)
