"""This package makes routers that each have one plausible mistake, by patching a correct router.

The correct router is either the PCom solution in C (`in_c`) or the lab's own router (`in_python`).
"""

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
    """A Mistake is a patch that replaces `old` with `new`, and what the checker must then say."""

    name: str
    assignment: str
    caught_by: str
    """This is the check that must catch the mistake."""
    also_costs: str
    """Only these other checks may fail too, because they need the code that the patch breaks."""
    old: str
    new: str
    file: str = ""
    """This is the file to patch in the `router` package. By default the C solution is patched."""
    says: str = ""
    """This regular expression must match in the first finding."""
    more: tuple[tuple[str, str], ...] = ()
    """These are more patches, each a pair of an old text and a new text."""

    def source(self):
        """Return the text of the patched file."""
        path = Path(router.__file__).parent / self.file if self.file else SOLUTION
        text = path.read_text()
        for old, new in ((self.old, self.new), *self.more):
            assert text.count(old) == 1, f"{self.name}: {old!r} occurs {text.count(old)} times"
            text = text.replace(old, new)
        return text

    def build(self, folder):
        """Build the faulty router as `./router` in the folder."""
        if not self.file:
            build_c(folder, self.source())
            return
        shutil.copytree(Path(router.__file__).parent, folder / "src" / "router")
        (folder / "src" / "router" / self.file).write_text(self.source())
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "src"], check=True)
        (folder / "router").write_text(
            '#!/bin/sh\ncd src && exec python3 -S -m router --rtable "$@"\n'
        )
        (folder / "router").chmod(0o755)


def write_c(folder, source):
    """Copy the C starter code to the folder, with this source as its router.c."""
    shutil.copytree(STARTERS / "c", folder, dirs_exist_ok=True)
    (folder / "router.c").write_text(source)


def build_c(folder, source):
    write_c(folder, source)
    subprocess.run(["make", "-s"], cwd=folder, check=True, capture_output=True)


def pcom(name, says, caught_by, also_costs, first_patch, *more_patches):
    """Return a mistake in the C solution. Each patch is a pair of an old text and a new text."""
    return Mistake(name, "pcom", caught_by, also_costs, *first_patch, says=says, more=more_patches)
