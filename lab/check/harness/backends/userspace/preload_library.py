"""Building the preloaded library, and telling which programs it cannot serve."""

import mmap
import shutil
import struct
import subprocess
from pathlib import Path

from lab.common import processes
from lab.common.errors import LabError

_SOURCES = Path(__file__).parent / "preload"
_OPTIONS = "-shared -fPIC -U_FORTIFY_SOURCE -fno-delete-null-pointer-checks -Wl,-Bsymbolic -w"
_PT_INTERP = 3


def build(target: Path) -> None:
    compiler = shutil.which("gcc", path=processes.search_path())
    if not compiler:
        raise LabError(
            "without namespaces the checker needs a C compiler, and cannot find gcc; "
            "install the packages gcc and libc6-dev"
        )
    sources = sorted(_SOURCES.glob("*.c"))
    done = subprocess.run(
        [compiler, *_OPTIONS.split(), "-o", str(target), *map(str, sources), "-ldl"],
        capture_output=True,
        text=True,
        env=processes.environment(),
    )
    if done.returncode:
        said = " ".join(done.stderr.split())[:300]
        raise LabError(f"cannot build the checker's library for raw sockets: {said}")
    target.chmod(0o755)


def why_bypassed(program: str) -> str | None:
    """Such a program calls the kernel by itself, and would see the machine's own interfaces."""
    try:
        with open(program, "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            if data[:6] != b"\x7fELF\2\1":  # 64 bits, little-endian
                return None
            if data.find(b"\xff Go buildinf:") >= 0:
                return "is written in Go"
            start, size, count = struct.unpack_from("<Q14xHH", data, 32)
            kinds = [struct.unpack_from("<I", data, start + n * size)[0] for n in range(count)]
    except (OSError, ValueError, OverflowError, struct.error):
        return None
    return None if _PT_INTERP in kinds else "is linked statically"
