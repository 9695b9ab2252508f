"""The task with its rubric, and the workflow that checks every push."""

import re
import shlex
from importlib.resources import files

import jinja2
import yaml

from lab.check.assignment import Assignment
from lab.check.courses import BUILD_RECIPES
from lab.handout.assignment_files import yaml_path
from lab.topology.model import IoMethod
from router.settings import non_defaults

WORKFLOW_PATH = ".github/workflows/check.yml"
_LAB = '"$RUNNER_TEMP/lab"'


def render_readme(task: Assignment, language: str) -> str:
    text = files(__package__).joinpath("README.md.jinja").read_text("utf-8")
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    environment.filters["text"] = _as_text
    hidden = [item for item in task.items if item.hidden]
    return environment.from_string(text).render(
        task=task,
        via=task.io_method.value,
        language=language,
        check=_check(task),
        items=[item for item in task.items if not item.hidden],
        hidden=len(hidden),
        hidden_points=sum(item.points for item in hidden),
        timers=task.rip
        and {"update": task.rip.update, "timeout": task.rip.timeout} | non_defaults(task.rip),
    )


def render_workflow(task: Assignment, repository: str | None) -> str:
    """GitHub's Ubuntu restricts user namespaces, but allows sudo."""
    recipe = BUILD_RECIPES.get(task.io_method)
    missing = "set the variable LAB_REPOSITORY to the URL of the lab in Git"
    install = f'git clone --depth 1 -- "${{LAB_REPOSITORY:?{missing}}}" {_LAB}\n'
    install += f"PYTHON=/usr/bin/python3 bash {_LAB}/scripts/setup\n"
    if task.io_method is IoMethod.VNS_JAVA:
        install += "sudo apt-get install -y --no-install-recommends default-jdk-headless\n"
    source = {"LAB_REPOSITORY": repository or "${{ vars.LAB_REPOSITORY }}"}
    steps = [
        {"uses": "actions/checkout@v4"},
        {"name": "Install the lab", "env": source, "run": install},
        {"name": "Build", "run": recipe.build.lstrip() if recipe else "[ ! -f Makefile ] || make"},
        {"name": "Check", "run": f"sudo {_LAB}/.venv/bin/{_check(task)}"},
    ]
    job = {"runs-on": "ubuntu-24.04", "timeout-minutes": 20, "steps": steps}
    top = {"name": "Check", "on": ["push"], "permissions": {"contents": "read"}}
    return yaml.dump(top | {"jobs": {"check": job}}, Dumper=_Dumper, sort_keys=False, width=1000)


def _check(task: Assignment) -> str:
    command = f"lab check {shlex.quote(yaml_path(task))}"
    if task.io_method not in BUILD_RECIPES:
        command += " --router ./router"
    return command


def _as_text(words: str) -> str:
    """Markdown would read these signs as marks."""
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", " ".join(words.split()))


class _Dumper(yaml.SafeDumper):
    """It writes a script line by line."""

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)
