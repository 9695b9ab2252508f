import sys

import pytest

from tests.machines.checkout import ROOT, run


@pytest.fixture
def podman(tmp_path):
    """With a store of its own, in which `base` stands for Debian's image and for PyPI."""
    command = ["podman", "--runtime=runc", "--cgroup-manager=cgroupfs", "--storage-driver=vfs"]
    command += [f"--root={tmp_path}/store", f"--runroot=/run/lab-test-{tmp_path.parent.name[-20:]}"]
    run("env", f"PYTHON={sys.executable}", ROOT / "scripts" / "fetch-wheels", tmp_path / "files")
    add_wheels = f'--customize-hook=cp -r {tmp_path}/files/. "$1"'
    run("mmdebstrap", "--variant=apt", add_wheels, "bookworm", tmp_path / "base.tar")
    run(*command, "import", tmp_path / "base.tar", "localhost/base")
    yield command
    run(*command, "rm", "--all", "--force", "--time=0")
    run(*command, "rmi", "--all", "--force")
