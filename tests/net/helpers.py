"""This module has the helpers for tests that run a real lab."""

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
    """Poll the condition until it returns a true value, and return that value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return value


def transfer(network, source, target, size):
    """Send `size` bytes by TCP, and assert that they arrive intact."""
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
    """Run ping, and return each round-trip time in milliseconds."""
    output = network.run(
        source, ["ping", "-n", "-c", str(count), "-i", str(interval), "-W", "1", target]
    ).stdout
    return [float(ms) for ms in re.findall(r"time=([\d.]+)", output)]


def processes(marker):
    """Return the command line of each process whose environment has LAB_NAME=marker, by its id."""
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
    """Return those parts of the machine's state that a lab must not change."""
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
    """Return a prefix that runs a command as an ordinary user who can read this checkout."""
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
    """A Terminal runs an interactive bash, with job control."""

    def __init__(self, cli):
        self.master, slave = pty.openpty()
        self.shell = subprocess.Popen(
            ["setsid", "--ctty", "env", "--default-signal", "bash", "--norc", "-i"],
            stdin=slave,
            stdout=slave,
            stderr=slave,
            cwd=cli.folder,
            env={**cli.env, "PS1": "prompt> ", "TERM": "dumb", "HISTFILE": ""},
        )
        os.close(slave)
        self.unread = ""
        self.expect("prompt> ")

    def type(self, keys, expected):
        os.write(self.master, keys.encode())
        return self.expect(expected)

    def expect(self, text):
        while text not in self.unread:
            assert select.select([self.master], [], [], 30)[0], f"no {text!r} in {self.unread!r}"
            self.unread += os.read(self.master, 4096).decode(errors="replace")
        before, _, self.unread = self.unread.partition(text)
        return before

    def close(self):
        os.close(self.master)
        self.shell.wait(30)
