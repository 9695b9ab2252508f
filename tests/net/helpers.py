import os
import pty
import re
import select
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

import lab


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return value


def transfer(network, source, target, size):
    """Send by TCP, and assert that it arrives intact."""
    data = Random(size).randbytes(size)
    with (
        network.socket(target) as server,
        network.socket(source) as client,
        ThreadPoolExecutor() as pool,
    ):
        server.bind(("", 9000))
        server.listen()
        client.settimeout(30)
        client.connect((network.address(target), 9000))
        sending = pool.submit(lambda: (client.sendall(data), client.shutdown(socket.SHUT_WR)))
        with server.accept()[0] as connection:
            connection.settimeout(30)
            assert connection.makefile("rb").read() == data
        sending.result()


def round_trips(network, source, target, count, interval=0.01):
    output = network.run(
        source, ["ping", "-n", "-c", str(count), "-i", str(interval), "-W", "1", target]
    ).stdout
    return [float(ms) for ms in re.findall(r"time=([\d.]+)", output)]


def processes(marker):
    """Every live process that was started, however indirectly, with LAB_NAME=marker."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            if f"LAB_NAME={marker}".encode() in (folder / "environ").read_bytes().split(b"\0"):
                found[int(folder.name)] = (
                    (folder / "cmdline").read_bytes().replace(b"\0", b" ").decode()
                )
        except OSError:
            continue
    return found


def machine_state():
    files = (
        "/proc/self/mounts",
        "/etc/hosts",
        "/proc/sys/net/ipv4/ip_forward",
        "/proc/sys/kernel/pty/max",
        "/proc/sys/net/core/rmem_max",
    )
    return (
        socket.if_nameindex(),
        sorted(os.listdir("/run")),
        [Path(file).read_text() for file in files],
    )


def as_user(uid):
    """A prefix that runs a command as an ordinary user, who can then read this checkout."""
    if os.getuid():
        return []
    needed = sorted(
        {Path(p).resolve() for p in (sys.prefix, sys.base_prefix, Path(lab.__file__).parent.parent)}
    )
    closed = {
        next((p for p in reversed(path.parents) if not p.stat().st_mode & 1), None)
        for path in needed
    }
    line = ["bwrap", "--dev-bind", "/", "/", "--cap-add", "ALL", "--chdir", "/"]
    for folder in filter(None, closed):
        line += ["--tmpfs", str(folder)]
    for path in needed:
        line += [word for parent in reversed(path.parents) for word in ("--dir", str(parent))]
        line += ["--bind", str(path), str(path)]
    drop = ["setpriv", f"--reuid={uid}", f"--regid={uid}", "--clear-groups", "--inh-caps=-all"]
    return [*line, *drop, "env", "PATH=/usr/bin:/bin", "HOME=/nonexistent"]


class Terminal:
    """An interactive bash, with job control."""

    def __init__(self, cli):
        self.ours, theirs = pty.openpty()
        self.shell = subprocess.Popen(
            ["setsid", "--ctty", "env", "--default-signal", "bash", "--norc", "-i"],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            cwd=cli.folder,
            env={**cli.env, "PS1": "prompt> ", "TERM": "dumb", "HISTFILE": ""},
        )
        os.close(theirs)
        self.unread = ""
        self.expect("prompt> ")

    def type(self, keys, expected):
        os.write(self.ours, keys.encode())
        return self.expect(expected)

    def expect(self, text):
        while text not in self.unread:
            assert select.select([self.ours], [], [], 30)[0], f"no {text!r} in {self.unread!r}"
            self.unread += os.read(self.ours, 4096).decode(errors="replace")
        before, _, self.unread = self.unread.partition(text)
        return before

    def close(self):
        os.close(self.ours)
        self.shell.wait(30)
