"""An ordinary Mininet Topo: lab up topo.py"""

from mininet.topo import Topo

from lab import RouterNode


class TwoRouters(Topo):
    def build(self) -> None:
        r1, r2 = self.addNode("r1", cls=RouterNode), self.addNode("r2", cls=RouterNode)
        self.addLink(self.addHost("h1"), r1)
        self.addLink(r1, r2, delay="5ms")
        self.addLink(r2, self.addHost("h2"))
