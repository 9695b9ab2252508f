"""What a program can see of the product, as plain values that two releases can be compared by."""

import ast
import inspect
import json
import subprocess
import sys
import urllib.request
from enum import Enum
from importlib import import_module
from pathlib import Path

import click

import router

# The modules of `router` whose calls are held, besides their names.
ENGINE = ("core", "drops", "port", "report", "routefile", "table", "trie", "nrp.settings", "wire.")
# Of these, a user gets an object and never makes one.
MADE_BY_THE_LAB = ("Bench", "Network")
FOR_THE_RUNNER = {"Bench.finish", "Network.finish", "Network.start"}
# Their values differ from run to run, or are prose.
BLURRED = {
    *("pid", "frames", "bytes", "age", "received", "sent", "forwarded", "seconds", "file"),
    *("text", "why", "explanation", "description", "output", "notes", "other_labs", "check"),
}


def commands():
    from lab.cli.main import cli
    from router.linux.cli import _parser

    found = {"lab": cli, **{name: cli.get_command(None, name) for name in cli.list_commands(None)}}
    surface = {
        name: {word: _parameter(p) for p in command.params for word in _words(command, p)}
        for name, command in found.items()
    }
    surface["lab-router"] = {
        word: {"takes": action.nargs, "kind": type(action).__name__}
        for action in _parser()._actions
        for word in action.option_strings or ["argument 0"]
    }
    return surface


def _words(command, parameter):
    if isinstance(parameter, click.Option):
        return parameter.opts + parameter.secondary_opts
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    return [f"argument {arguments.index(parameter)}"]


def _parameter(parameter):
    default = parameter.default
    return {
        "takes": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
        "repeats": parameter.multiple,
        "required": parameter.required,
        "variable": parameter.envvar,
        "default": default if isinstance(default, str | int) and default else None,
        "choices": dict.fromkeys(getattr(parameter.type, "choices", ()), True),
    }


def router_modules():
    folder = Path(router.__file__).parent
    for path in sorted(folder.rglob("[!_]*.py")):
        yield ".".join(path.relative_to(folder.parent).with_suffix("").parts), path


def defined_in(path):
    for statement in ast.parse(path.read_text()).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            yield statement.name
        for target in getattr(statement, "targets", ()):
            yield from (node.id for node in ast.walk(target) if isinstance(node, ast.Name))


def python_names():
    """For each dotted name, its parameters if it is a call that is held."""
    names = {}
    for module in ("lab", "lab.check", "lab.dissect"):
        for name in import_module(module).__all__:
            names |= _members(module, name, module != "lab.dissect")
    for module, path in router_modules():
        for name in (name for name in defined_in(path) if name[0] != "_"):
            names |= _members(module, name, module.removeprefix("router.").startswith(ENGINE))
    return names


def router_members():
    """Return the dotted name of each public method and class attribute of the router's classes."""
    found = {}
    for module, path in router_modules():
        for name in (name for name in defined_in(path) if name[0] != "_"):
            value = getattr(import_module(module), name)
            if inspect.isclass(value) and not issubclass(value, Enum):
                ours = [c for c in value.__mro__ if c.__module__.startswith("router.")]
                members = sorted({m for c in ours for m in vars(c) if m[0] != "_"})
                found[f"{module}:{name}"] = members
    return found


def _members(module, name, with_calls):
    value = getattr(import_module(module), name)
    found = {f"{module}:{name}": None}
    if with_calls and name not in MADE_BY_THE_LAB:
        found[f"{module}:{name}"] = parameters(value)
    if with_calls and inspect.isclass(value):
        ours = [c for c in value.__mro__ if c.__module__.startswith(("lab.", "router."))]
        for member in sorted(m for c in ours for m in vars(c) if m[0] != "_"):
            if f"{name}.{member}" not in FOR_THE_RUNNER:
                found[f"{module}:{name}.{member}"] = parameters(getattr(value, member))
    return found


def look_up(name):
    module, _, path = name.partition(":")
    value = import_module(module)
    for part in path.split("."):
        value = getattr(value, part)
    return value


def parameters(value):
    """Name, kind and whether it must be given, for each; None if it is no call of ours."""
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)):
        return None
    if inspect.isclass(value) and issubclass(value, Enum):
        return None
    try:
        listed = inspect.signature(value).parameters.values()
    except ValueError:  # an exception class with no constructor of its own
        return None
    return [
        [p.name, p.kind.name, p.default is p.empty and not p.kind.name.startswith("VAR")]
        for p in listed
    ]


def blur(value):
    if isinstance(value, dict):
        return {
            key: type(item).__name__ if key in BLURRED and item is not None else blur(item)
            for key, item in value.items()
        }
    return [blur(item) for item in value] if isinstance(value, list) else value


def stored_files(cli, folder):
    """What is read from each topology and assignment."""
    read = {}
    for name in ("every-key", "programs", "shared-gateway", "timers", "topo", "triangle"):
        (path,) = folder.glob(f"{name}.*")
        read[path.name] = blur(cli.json("validate", path))
        read[f"{path.name}, simulated"] = cli.json("sim", path)["tables"]
    for pattern in ("copy-of-*.yaml", "*course*.yaml", "every-name.yaml"):
        for path in sorted(folder.glob(pattern)):
            lines = cli("check", path, "--list", "--reveal").stdout.splitlines()
            read[path.name] = [line.split()[:2] for line in lines[1:]]
    return read


def printed(cli, folder):
    """The JSON of each command, and of each of the page's routes."""
    found = {
        "topologies": {row["name"]: row for row in cli.json("topologies")},
        "doctor": cli.json("doctor")[0],
        "sim": cli.json("sim", "chain4", "--down", "r1", "r2", "--cut", "r3", "r4"),
        "check as JSON": json.loads(
            cli("check", folder / "every-name.yaml", "--format", "json", status=1).stdout
        ),
    }
    cli("up", "narrow")
    found["pingall"] = cli.json("pingall")
    found["trace"] = cli.json("trace", "h1", "h2", "--size", 1200)
    found["trace, dropped"] = cli.json("trace", "h1", "10.9.9.9", status=1)
    found["status"] = cli.json("status") | {"name": ""}
    found |= {command: cli.json(command, "r1") for command in ("routes", "arp", "counters")}
    found["logs"] = type(cli.json("logs", "r1")[0]).__name__
    with cli.popen("view", "--port", 0, stdout=subprocess.PIPE, text=True) as view:
        try:
            found |= _page(view.stdout.readline().split()[1])
        finally:
            view.terminate()
    return blur(found)


def _page(url):
    root, _, token = url.partition("/?token=")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def post(route, **body):
        request = urllib.request.Request(
            root + route, json.dumps(body).encode(), {"X-Token": token}
        )
        return json.load(opener.open(request, timeout=60))

    return {
        "/": opener.open(url, timeout=60).headers.get_content_type(),
        "/api/router": post("/api/router", name="r1"),
        "/api/trace": post("/api/trace", **{"from": "h1", "to": "h2"}),
        "/api/link": post("/api/link", number=1, state="down"),
        "/api/wait": post("/api/wait"),
        "/api/state": post("/api/state") | {"name": ""},
    }


def _record(folder):
    import tempfile

    from tests.conftest import Cli

    with tempfile.TemporaryDirectory() as scratch:
        cli = Cli(Path(scratch))
        try:
            records = {
                "commands": commands(),
                "python": python_names(),
                "members": router_members(),
                "files": stored_files(cli, folder / "files"),
                "printed": printed(cli, folder / "files"),
            }
        finally:
            cli("down")
        cli("grade", "files/graded.yaml", "class", "-o", "results", "--seed", 7, cwd=folder)
    for name, record in records.items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    _record(Path(sys.argv[1]).resolve())
