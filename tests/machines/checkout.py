import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def copy_as_on_windows(folder):
    """The project's files, with CRLF line ends and no run bits."""
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "-z"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            data = (ROOT / name).read_bytes()
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data if b"\0" in data else data.replace(b"\n", b"\r\n"))
    return folder


def run(*command, seconds=3600, **options):
    """Its output. With `pytest -s` that also shows as it ends."""
    done = subprocess.run(
        [*map(str, command)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=seconds,
        **options,
    )
    print(done.stdout, flush=True)
    assert done.returncode == 0, done.stdout[-5000:]
    return done.stdout
