"""These tests hold the source to rules that ruff and mypy do not know."""

import ast
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parent.parent
# A starter is the beginning of a student's own program, so it has its own names.
SOURCES = [
    path
    for package in ("lab", "router")
    for path in sorted((ROOT / package).rglob("*.py"))
    if not path.is_relative_to(ROOT / "lab/check/starters")
]


def test_pytest_starts_without_importing_the_lab():
    program = """
import sys, pytest
before = set(sys.modules)
import lab.pytest_plugin
print(*sorted(set(sys.modules) - before))
"""
    imported = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert imported.split() == ["lab", "lab.pytest_plugin"]


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for path in SOURCES:
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(str(path.relative_to(ROOT)))
    assert len(files) > 100
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
