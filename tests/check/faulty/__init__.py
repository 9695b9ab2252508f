"""Routers with one plausible mistake each, made by patching a correct one."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import lab
import router

STARTERS = Path(lab.__file__).parent / "check" / "starters"
SOLUTION = Path(__file__).parent.parent / "solution.c"


@dataclass(frozen=True)
class Mistake:
    name: str
    assignment: str
    caught_by: str
    """The check that names this mistake."""
    also_costs: str
    """The only other checks that it may fail, because they cannot work without this."""
    old: str
    new: str
    file: str = ""
    """A file of the `router` package; by default the C solution is patched."""
    says: str = ""
    """Words of the first finding."""
    more: tuple[tuple[str, str], ...] = ()
    """Further patches."""

    def source(self):
        path = Path(router.__file__).parent / self.file if self.file else SOLUTION
        text = path.read_text()
        for old, new in ((self.old, self.new), *self.more):
            assert text.count(old) == 1, f"{self.name}: {old!r} fits {text.count(old)} times"
            text = text.replace(old, new)
        return text

    def build(self, folder):
        """Leave a `./router` in the folder."""
        if not self.file:
            return build_c(folder, self.source())
        shutil.copytree(Path(router.__file__).parent, folder / "src" / "router")
        (folder / "src" / "router" / self.file).write_text(self.source())
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "src"], check=True)
        (folder / "router").write_text(
            '#!/bin/sh\ncd src && exec python3 -S -m router --rtable "$@"\n'
        )
        (folder / "router").chmod(0o755)


def write_c(folder, source):
    shutil.copytree(STARTERS / "c", folder, dirs_exist_ok=True)
    (folder / "router.c").write_text(source)


def build_c(folder, source):
    write_c(folder, source)
    subprocess.run(["make", "-s"], cwd=folder, check=True, capture_output=True)


def pcom(name, says, caught_by, also_costs, first, *more):
    """Each patch is a pair: some of the solution's text, and what takes its place."""
    return Mistake(name, "pcom", caught_by, also_costs, *first, says=says, more=more)
