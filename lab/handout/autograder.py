"""This module makes the autograder that a teacher uploads to Gradescope.

The autograder is a zip file with two scripts, the whole assignment and a copy of the lab.
`lab/grade/gradescope_main.py` is the program that runs there.
"""

import io
import json
import re
import stat
import zipfile
from importlib import metadata
from pathlib import Path

from lab.check.assignment import Assignment
from lab.common import processes
from lab.common.errors import LabError
from lab.common.source_hash import PACKAGE_NAMES
from lab.handout.assignment_files import grader_copy, yaml_path
from lab.topology.model import IoMethod

_PACKAGES = "python3 python3-venv ca-certificates gcc g++ libc6-dev libnsl-dev make util-linux"
_SETUP_SCRIPT = """\
#!/usr/bin/env bash
# Add any compiler or library that submissions need. Python packages go in requirements.txt.
set -euo pipefail
umask 022
export DEBIAN_FRONTEND=noninteractive
apt-get update
apt-get install -y --no-install-recommends {packages}
if ! /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
    echo "The lab needs Python 3.10: choose a base image with Ubuntu 22.04 or later." >&2
    exit 1
fi
/usr/bin/python3 -m venv /opt/lab-venv
/opt/lab-venv/bin/pip install --no-cache-dir -r /autograder/source/requirements.txt
"""
_RUN_SCRIPT = """\
#!/usr/bin/env bash
# The submission runs as another user, who cannot open the checks, the lab or the results.
set -euo pipefail
chmod go-rwx /autograder /autograder/source
cd /autograder/source
exec /opt/lab-venv/bin/python -m lab.grade.gradescope_main \\
    settings.json ../submission ../results/results.json
"""


def build_zip(assignment: Assignment, build: str | None, router: str | None, seed: int) -> bytes:
    if assignment.io_method is IoMethod.LINUX:
        raise LabError("a routing daemon needs namespaces, and Gradescope allows none")
    packages = _PACKAGES
    if assignment.io_method is IoMethod.VNS_JAVA:
        packages += " default-jdk-headless"
    settings = {"assignment": yaml_path(assignment), "build": build, "router": router, "seed": seed}
    files = {
        "setup.sh": _SETUP_SCRIPT.format(packages=packages).encode(),
        "run_autograder": _RUN_SCRIPT.encode(),
        "requirements.txt": _requirements(assignment).encode(),
        "settings.json": f"{json.dumps(settings, indent=2)}\n".encode(),
        **grader_copy(assignment),
        **_the_lab(),
    }
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as zipped:
        for name, contents in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system = 3  # this means Unix, so that the executable bit is kept
            permissions = 0o755 if contents.startswith(b"#!") else 0o644
            # The upper 16 bits are the Unix type and permissions.
            entry.external_attr = (stat.S_IFREG | permissions) << 16
            zipped.writestr(entry, contents, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def _requirements(assignment: Assignment) -> str:
    """Return the lab's Python requirements, with the Topology Zoo if the assignment uses it."""
    uses_zoo = any(name.startswith("zoo:") for name in assignment.origin.topologies)
    wanted_extras = {"zoo"} if uses_zoo else set()
    text = ""
    # The line of an optional package names its group, or "extra": `PACKAGE; extra == "zoo"`.
    for line in metadata.requires("router-lab") or []:
        extras = set(re.findall(r"extra == .(\w+)", line))
        if extras <= wanted_extras:
            package, _, _condition = line.partition(";")
            text += f"{package}\n"
    return text


def _the_lab() -> dict[str, bytes]:
    """Return the files of the lab's own packages."""
    root = Path(processes.PACKAGE_ROOT)
    paths = sorted(path for name in PACKAGE_NAMES for path in (root / name).rglob("*"))
    return {
        path.relative_to(root).as_posix(): path.read_bytes()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }
