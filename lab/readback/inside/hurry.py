"""A script's waits and measurements are cut short, and its commands are noted."""

import builtins
import errno
import os
import re
import sys
import time
from collections.abc import Callable
from typing import Any

from lab.readback.inside.watch import OUTSIDE, Watch

LONGEST_SLEEP = 0.1
LONGEST_MEASUREMENT = 0.5
LONGEST_COMMAND = 4
_MEASURES = re.compile(
    r"\W*(\S*/)?(ping|iperf3?|traceroute|tracepath|mtr|tcpdump|wget|curl|sleep)\b"
)


def around(owner: Any, name: str) -> Callable[[Callable[..., Any]], None]:
    """The decorated function replaces a method, and gets that as its first argument."""

    def replace(new: Callable[..., Any]) -> None:
        usual = getattr(owner, name)
        setattr(owner, name, lambda *arguments, **options: new(usual, *arguments, **options))

    return replace


def shorten_sleep() -> None:
    around(time, "sleep")(lambda usual, seconds: usual(min(seconds, LONGEST_SLEEP)))


def install(watch: Watch) -> None:
    from mininet import net, term, util

    for method, result in (
        *((name, 0.0) for name in ("ping", "pingAll", "pingPair")),
        *((name, []) for name in ("pingFull", "pingAllFull", "pingPairFull", "startTerms")),
        ("iperf", ["0 bits/sec"] * 2),
        ("waitConnected", True),
    ):
        setattr(net.Mininet, method, lambda *_, result=result, **_options: result)

    def make_term(node: Any, *_: Any, cmd: str = "true", **_options: Any) -> list[Any]:
        watch.saw_command(node.name, cmd)
        return []

    term.makeTerm = make_term
    util.waitListening = lambda *_, **_options: True
    builtins.input = lambda *_: ""
    around(builtins, "open")(_open)
    _watch_commands(watch)


def _open(usual: Any, file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
    """What a script writes to the machine's files goes nowhere."""
    try:
        return usual(file, mode, *arguments, **options)
    except OSError as error:
        if error.errno not in (errno.EROFS, errno.EACCES) or not set(mode) & set("wax+"):
            raise
        return usual(os.devnull, mode.replace("x", "w"), *arguments, **options)


def _watch_commands(watch: Watch) -> None:
    from mininet.node import Node

    @around(Node, "sendCmd")
    def send(usual: Any, node: Any, *words: Any, **options: Any) -> None:
        usual(node, *words, **options)
        watch.saw_command(node.name, node.lastCmd)

    @around(Node, "waitOutput")
    def wait(_usual: Any, node: Any, *_arguments: Any, **_options: Any) -> str:
        line, output = node.lastCmd or "", ""
        allowed = LONGEST_MEASUREMENT if _MEASURES.match(line) else LONGEST_COMMAND
        deadline, interrupted = time.monotonic() + allowed, False
        while node.waiting:
            output += node.monitor(timeoutms=100)
            if node.waiting and not interrupted and time.monotonic() > deadline:
                node.sendInt()
                interrupted = True
                if allowed == LONGEST_COMMAND:
                    watch.notes.append(f"in {node}, `{line}` was stopped after {allowed} s")
                    watch.saw_progress()
        watch.commands[node.name, line] = watch.commands.get((node.name, line)) or output
        return output

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "os.system":
            watch.saw_command(OUTSIDE, os.fsdecode(arguments[0]))
        elif event == "subprocess.Popen":
            words, names = (
                [str(word) for word in arguments[1]],
                {str(n.pid): n.name for n in watch.namespaces},
            )
            node = OUTSIDE
            if words[:2] == ["mnexec", "-da"]:
                node, words = names.get(words[2], OUTSIDE), words[3:]
            watch.saw_command(
                node,
                words[2] if words[1:2] == ["-c"] and words[0].endswith("sh") else " ".join(words),
            )

    sys.addaudithook(audit)
