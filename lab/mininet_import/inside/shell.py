"""This module classifies shell command lines. It parses them roughly, which is enough for that."""

import os
import re

from lab.mininet_import.inside import stub_programs

CONFIG_PROGRAMS = {"ip", "ifconfig", "route", "arp", "vconfig"}
_HANDLED_PROGRAMS = {
    *CONFIG_PROGRAMS,
    "tc",
    "brctl",
    *stub_programs.FIREWALLS,
    *stub_programs.OPEN_VSWITCH,
}
"""The effects of these programs are imported, or are reported in a note of their own."""
_HARMLESS_NAMES = """
    sysctl ethtool mnexec ping ping6 traceroute tracepath netstat ss ps pgrep kill wait
    echo printf cat ls grep egrep awk sed cut sort head tail tee tr wc which test [ true
    cd pwd export unset set stty sleep clear date uname nproc telnet mount umount rm
    mkdir touch cp mv ln chmod chown for fi done esac mn killall pkill modprobe
"""
_HARMLESS = set(_HARMLESS_NAMES.split())
"""These programs only read the state, clean up, or work on files."""

_MAX_NAME_LENGTH = 60
# These words are skipped in the search for a program's name: programs that start another program,
# keywords of the shell, assignments (`A=1`), options (`-n`) and times (`5s`).
_COMMAND_PREFIX = re.compile(
    r"sudo|nohup|exec|env|time|timeout|do|then|else|if|while|!|\w+=.*|-.*|[\d.]+s?"
)
_INTERPRETER = re.compile(r"python[\d.]*|(ba|da)?sh|source|\.|perl|java|service|systemctl")
# A measurement is a line that starts with one of these programs. None of them changes the network.
_MEASUREMENT = re.compile(
    r"\W*(\S*/)?(ping|iperf3?|traceroute|tracepath|mtr|tcpdump|wget|curl|sleep)\b"
)
# This matches `net.NAME=`, `> /proc/sys/NAME` and `tee /proc/sys/NAME`. Each form has one group.
_SYSCTL = re.compile(r"\b(net\.[\w.-]+) *=|> */proc/sys/(\S+)|tee +/proc/sys/(\S+)")
# This matches a path in /etc that follows `>`, or is the last argument of a program such as `cp`.
_WRITE_IN_ETC = re.compile(
    r"(?:>\s*|\b(?:tee|cp|mv|ln|sed -i)\b[^;&|]*\s)(/etc/[^\s;&|'\"]+)(?=['\"]?\s*(?:$|[;&|>]))"
)


def programs(line: str) -> list[str]:
    """Name the programs that the line starts. An interpreter is named together with its script."""
    # Replace `sh -c 'COMMAND'` by the command itself.
    line = re.sub(r"""\b(?:ba)?sh -c (['"])(.*)\1""", r"\2", line)
    # Remove quoted strings, redirections and comments.
    bare = re.sub(r"""'[^']*'|"[^"]*"|\d*[<>]+&?\s*[^\s;&|]+|&>\S+|(^|\s)#.*""", " ", line)
    names = []
    for command in re.split(r"[;&|\n(){}`]+", bare):
        words = [
            os.path.basename(word)
            for word in command.split()
            if not _COMMAND_PREFIX.fullmatch(word)
        ]
        if words and words[0] != "$":  # Splitting `$(COMMAND)` leaves a single `$`.
            name = " ".join(words[:2]) if _INTERPRETER.fullmatch(words[0]) else words[0]
            names.append(name[:_MAX_NAME_LENGTH])
    return names


def unknown_programs(line: str) -> list[str]:
    """Name the programs in the line whose effects the lab does not know."""
    return [
        name for name in programs(line) if name not in _HARMLESS and name not in _HANDLED_PROGRAMS
    ]


def is_configuration(line: str) -> bool:
    return bool(CONFIG_PROGRAMS.intersection(programs(line)))


def is_measurement(line: str) -> bool:
    return bool(_MEASUREMENT.match(line))


def sysctls(line: str) -> list[str]:
    """Name the kernel settings that the line sets."""
    return ["".join(groups).replace("/", ".") for groups in _SYSCTL.findall(line)]


def files_written_in_etc(line: str) -> list[str]:
    return _WRITE_IN_ETC.findall(line)


def may_change_network(line: str) -> bool:
    return bool(sysctls(line)) or not _HARMLESS.issuperset(programs(line))
