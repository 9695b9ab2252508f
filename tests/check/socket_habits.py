"""Not a router: it uses raw sockets in many ways, and prints what it sees. Linux is the judge."""

import contextlib
import errno
import fcntl
import os
import select
import socket
import struct
import subprocess
import sys
from pathlib import Path


def show(*values):
    print("seen:", *values)


def refusal(action, *arguments):
    try:
        action(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]
    return None


def opened(kind, protocol, name=None):
    sock = socket.socket(socket.AF_PACKET, kind, socket.htons(protocol))
    if name:
        sock.bind((name, protocol))
    return sock


name = sys.argv[3]
show(sorted(name for _, name in socket.if_nameindex()))
show(socket.if_indextoname(socket.if_nametoindex(name)))
with socket.socket() as plain:
    for question in (0x8913, 0x8915, 0x891B, 0x8921, 0x8927):
        show(fcntl.ioctl(plain, question, struct.pack("40s", name.encode()))[16:24].hex())
    show(refusal(fcntl.ioctl, plain, 0x8915, struct.pack("40s", b"eth9")))
raw, cooked = opened(socket.SOCK_RAW, 3, name), opened(socket.SOCK_DGRAM, 0x0806, name)
other_protocol, everywhere = opened(socket.SOCK_RAW, 0x86DD, name), opened(socket.SOCK_RAW, 3)
show(raw.getsockname(), refusal(raw.send, bytes(1600)), refusal(raw.send, bytes(5)))
show(refusal(everywhere.send, bytes(60)))
request, origin = everywhere.recvfrom(2000)
show(request.hex(), origin)
show(raw.recv(10, socket.MSG_PEEK).hex(), os.read(os.dup(raw.fileno()), 2000) == request)
body, _, _, origin = cooked.recvmsg(2000)
show(body.hex(), origin, select.select([other_protocol], [], [], 0)[0])
mac = raw.getsockname()[4]
reply = body[:7] + b"\2" + mac + body[24:28] + body[8:18]
cooked.sendto(reply, (name, 0x0806, 0, 1, body[8:14]))
show(*raw.recvfrom(2000))
show(os.path.isdir(f"/sys/class/net/{name}"), os.access(f"/sys/class/net/{name}/mtu", os.R_OK))
show(
    sorted(line.split(":")[0].strip() for line in Path("/proc/net/dev").read_text().split("\n")[2:])
)
line = ["ip", "-4", "-br", "address", "show", "dev", name]
show(subprocess.run(line, capture_output=True, text=True).stdout.split()[1:])
with contextlib.suppress(OSError):
    print("in /sys:", Path(f"/sys/class/net/{name}/address").read_text())
sys.stdout.flush()
while True:
    for sock in select.select([raw, cooked, everywhere], [], [])[0]:
        sock.recv(2000)
