"""This module builds the preload library, and recognises programs that would bypass it."""

import mmap
import shutil
import struct
import subprocess
from pathlib import Path

from lab.common import processes
from lab.common.errors import LabError

_SOURCES = Path(__file__).parent / "preload"
# -shared -fPIC                    make a shared library.
# -U_FORTIFY_SOURCE                stops the C headers from defining their own read, recv and open.
# -fno-delete-null-pointer-checks  keeps our tests for NULL, where the headers say "never NULL".
# -Wl,-Bsymbolic                   makes the library call its own functions, not the router's.
# -w                               turns off warnings.
_GCC_OPTIONS = "-shared -fPIC -U_FORTIFY_SOURCE -fno-delete-null-pointer-checks -Wl,-Bsymbolic -w"

_ELF_64_LITTLE_ENDIAN = b"\x7fELF\2\1"
"""A compiled program on Linux is an ELF file. A 64-bit, little-endian one begins like this."""
_ELF_HEADER = struct.Struct("<32xQ14xHH")
"""These are the offset, the size and the number of the program headers, as in elf(5)."""
_PT_INTERP = 3
"""A program header of this type names the dynamic loader. A static program has none."""
_GO_BUILD_INFO = b"\xff Go buildinf:"
"""Go's linker puts these bytes into every program."""


def build(target: Path) -> None:
    """Compile the C files in `preload/` into a shared library at this path."""
    compiler = shutil.which("gcc", path=processes.search_path())
    if not compiler:
        raise LabError(
            "without namespaces the checker needs a C compiler, and cannot find gcc; "
            "install the packages gcc and libc6-dev"
        )
    sources = sorted(_SOURCES.glob("*.c"))
    result = subprocess.run(
        [compiler, *_GCC_OPTIONS.split(), "-o", str(target), *map(str, sources), "-ldl"],
        capture_output=True,
        text=True,
        env=processes.environment(),
    )
    if result.returncode:
        errors = " ".join(result.stderr.split())[:300]
        raise LabError(f"cannot build the checker's library for raw sockets: {errors}")
    target.chmod(0o755)


def why_bypassed(program: str) -> str | None:
    """Return why a program would bypass the library, in words that follow its name, or else None.

    A static program, or a program in Go, makes its system calls without the shared C library. It
    would see the machine's own interfaces instead of the simulated ones.
    """
    try:
        with open(program, "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            if data[: len(_ELF_64_LITTLE_ENDIAN)] != _ELF_64_LITTLE_ENDIAN:
                return None
            if data.find(_GO_BUILD_INFO) >= 0:
                return "is written in Go"
            start, size, count = _ELF_HEADER.unpack_from(data)
            # Each program header begins with its type.
            types = [struct.unpack_from("<I", data, start + n * size)[0] for n in range(count)]
    except (OSError, ValueError, OverflowError, struct.error):
        return None
    return None if _PT_INTERP in types else "is linked statically"
