"""Nothing here skips: without Mininet or namespaces, the network tests fail."""

import contextlib
import io
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
SLOW_TEST_SECONDS = 2 * 3600


def pytest_addoption(parser):
    parser.addoption(
        "--slow",
        action="store_true",
        help="run only the long campaigns: every faulty router, a whole class, fifty rounds",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs only with --slow")


def pytest_collection_modifyitems(config, items):
    wanted = config.getoption("--slow")
    others = [item for item in items if bool(item.get_closest_marker("slow")) != wanted]
    config.hook.pytest_deselected(items=others)
    items[:] = [item for item in items if bool(item.get_closest_marker("slow")) == wanted]
    for item in items if wanted else ():
        item.add_marker(pytest.mark.timeout(SLOW_TEST_SECONDS))


class Cli:
    """The `lab` command as a user runs it, in a folder and with a lab name of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.name = f"test-{secrets.token_hex(4)}"
        programs = os.path.dirname(sys.executable)
        self.program = os.path.join(programs, "lab")
        self.env = {**os.environ, "LAB_NAME": self.name, "PATH": f"{programs}:{os.environ['PATH']}"}

    def __call__(self, *words, status=0, **options):
        options = {
            "cwd": self.folder,
            "env": self.env,
            "capture_output": True,
            "text": True,
            "timeout": 400,
            **options,
        }
        done = subprocess.run([self.program, *map(str, words)], **options)
        assert "Traceback" not in str(done.stderr)
        assert status is None or done.returncode == status, f"{done.stdout}\n{done.stderr}"
        return done

    def json(self, *words, status=0):
        return json.loads(self(*words, "--json", status=status).stdout)

    def popen(self, *words, **options):
        # A shell that starts the tests in the background makes them ignore Ctrl-C.
        command = ["env", "--default-signal=INT", self.program, *map(str, words)]
        return subprocess.Popen(command, cwd=self.folder, env=self.env, **options)

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        if text.startswith("#!"):
            path.chmod(0o755)
        return path


class InProcess(Cli):
    """The same for commands that start no lab. They run in this process, which is much quicker."""

    def __call__(self, *words, status=0):
        from lab.cli.main import main

        stdout, stderr = io.StringIO(), io.StringIO()
        with (
            pytest.MonkeyPatch.context() as patch,
            contextlib.redirect_stdout(stdout),
            contextlib.redirect_stderr(stderr),
        ):
            patch.chdir(self.folder)
            patch.setattr(sys, "argv", ["lab", *map(str, words)])
            with pytest.raises(SystemExit) as ended:
                main()
        code = ended.value.code or 0
        assert status is None or code == status, f"{stdout.getvalue()}\n{stderr.getvalue()}"
        return subprocess.CompletedProcess(words, code, stdout.getvalue(), stderr.getvalue())


@pytest.fixture
def in_process(tmp_path):
    return InProcess(tmp_path)


@pytest.fixture
def cli(tmp_path):
    from lab.net.client import supervisor_process

    command = Cli(tmp_path)
    yield command
    supervisor_process.shut_down_lab(command.name)


@pytest.fixture
def user():
    """Provide the `lab` command of an ordinary user, in a folder of that user."""
    from tests.net.helpers import as_user

    folder = Path(tempfile.mkdtemp())
    folder.chmod(0o777)
    command = Cli(folder)
    prefix = [*as_user(64124), "env", "-C", str(folder), f"LAB_NAME={command.name}"]

    def run(*words, status=0):
        line = [*prefix, command.program, *map(str, words)]
        done = subprocess.run(line, capture_output=True, text=True, timeout=3000)
        assert "Traceback" not in done.stderr
        assert status is None or done.returncode == status, f"{done.stdout}\n{done.stderr}"
        return done

    run.folder, run.write = folder, command.write
    yield run
    run("down")
    shutil.rmtree(folder)
