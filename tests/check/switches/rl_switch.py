"""This is a correct solution to the switch of the course RL. The tests patch mistakes into it."""

import struct
import sys
import threading
import time

HAS_SUM = False  # This is true for 2025.
TREE_MAC = bytes.fromhex("0180c2000000")
TAG_TYPE = b"\x82\x00"
MESSAGE = struct.Struct("!III")
"""A message of the tree has the root, the cost to it, and the sender."""


def digit_sum(mac):
    return sum(int(digit, 16) for digit in mac.hex()) % 16 if HAS_SUM else 0


class Switch:
    def __init__(self, config, names, mac, send):
        priority, *lines = config.splitlines()
        vlans = dict(line.split() for line in lines)
        self.vlans = [None if vlans[name] == "T" else int(vlans[name]) for name in names]
        self.trunks = [port for port, vlan in enumerate(self.vlans) if vlan is None]
        self.id, self.mac, self.send = int(priority), mac, send
        self.best = (self.id, 0, self.id)
        self.heard = {}
        self.blocked = set()
        self.table = {}

    def hello(self):
        for port in self.trunks:
            self.send(port, TREE_MAC + self.mac + b"\0\x0c" + MESSAGE.pack(*self.best))

    def receive_message(self, port, frame):
        self.heard[port] = MESSAGE.unpack_from(frame, 14)
        (root, cost, _sender), root_port = min((m, p) for p, m in self.heard.items())
        if root >= self.id:
            root, cost, root_port = self.id, -10, None
        before, self.best = self.best, (root, cost + 10, self.id)
        self.blocked = {p for p, m in self.heard.items() if p != root_port and m < self.best}
        if self.best != before:
            self.hello()

    def receive(self, port, frame):
        destination, source = frame[:6], frame[6:12]
        if destination == TREE_MAC:
            self.receive_message(port, frame)
            return
        if port in self.blocked or (frame[12:14] == TAG_TYPE) != (port in self.trunks):
            return
        vlan = self.vlans[port]
        if vlan is None:
            vlan = int.from_bytes(frame[14:16], "big") & 0xFFF
            frame = frame[:12] + frame[16:]
        self.table[source] = port
        ports = range(len(self.vlans))
        if destination in self.table:
            ports = [self.table[destination]]
        for out in ports:
            if out == port or out in self.blocked:
                continue
            if out in self.trunks:
                tag = TAG_TYPE + struct.pack("!H", digit_sum(source) << 12 | vlan)
                self.send(out, frame[:12] + tag + frame[12:])
            elif self.vlans[out] == vlan and self.fits(source, destination):
                self.send(out, frame)

    def fits(self, source, destination):
        return destination not in self.table or digit_sum(source) == digit_sum(destination)


def main():
    import wrapper

    count = wrapper.init(sys.argv[2:])
    names = [wrapper.get_interface_name(port) for port in range(count)]
    with open(f"configs/switch{sys.argv[1]}.cfg") as file:
        config = file.read()

    def send(port, frame):
        wrapper.send_to_link(port, len(frame), frame)

    def say_hello():
        while True:
            switch.hello()
            time.sleep(1)

    switch = Switch(config, names, wrapper.get_switch_mac(), send)
    threading.Thread(target=say_hello, daemon=True).start()
    while True:
        port, frame, _length = wrapper.recv_from_any_link()
        switch.receive(port, frame)


if __name__ == "__main__":
    main()
