"""This script makes a Linux bridge look like a student's switch, for `lab check --switch kernel`.

Its arguments are a configuration and the interfaces. It leaves out the VLANs, and makes the timers
as short as Linux allows.
"""

import signal
import socket
import subprocess
import sys
from pathlib import Path

_UNUSED_ETHERTYPE = 0x88B6

configuration, *ports = sys.argv[1:]
lines = [line.split() for line in Path(configuration).read_text().splitlines()]
values = {words[-2]: words[-1] for words in lines}
options = (
    f"priority {values['priority']} ageing_time {100 * int(values['ageing'])} mcast_snooping 0"
)
if values["spanning_tree"] == "on":
    options += " stp_state 1 hello_time 100 max_age 600 forward_delay 200"
subprocess.run(["ip", "link", "del", "dev", "bridge0"], capture_output=True)
commands = [f"link add name bridge0 up type bridge {options}"]
commands += [f"link set dev {port} master bridge0" for port in ports]
subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)
# The checker waits until a switch has a raw socket. This one receives nothing.
listener = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_UNUSED_ETHERTYPE))
signal.pause()
