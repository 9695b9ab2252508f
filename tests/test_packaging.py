import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = ("lab", "router", "topologies")


def files(folder):
    found = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {path.relative_to(folder) for path in found if path.is_file()}


def test_a_build_has_every_file_of_the_packages(tmp_path):
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("setup.cfg", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    build = [
        sys.executable,
        "-c",
        "from setuptools import setup; setup()",
        "build_py",
        "-d",
        "built",
    ]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    assert files(tmp_path / "built") == files(tmp_path)
