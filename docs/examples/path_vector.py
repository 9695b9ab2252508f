"""This is a path-vector routing protocol, which works like a very small BGP.

Each router advertises the whole path to each prefix. It refuses a path that has itself in it, so it
never counts to infinity. Run it with `lab up ring6 --routing path_vector.py`.
"""

from router import Protocol

PERIOD = 1.0
DEAD = 3.5


class PathVector(Protocol):
    """A message is a dict from a prefix to its cost and the routers on its path."""

    settle_time = DEAD + 1.5 * PERIOD

    def start(self):
        self.offers = {}  # This has the last message of each peer, and its time.
        self.best = {}
        self.choose()
        self.every(PERIOD, self.on_timer)

    def receive(self, peer, message):
        self.offers[peer] = (message, self.now)
        self.choose()

    def link_changed(self, interface, up):
        self.offers = {p: offer for p, offer in self.offers.items() if p.interface != interface}
        self.choose()

    def prefixes_changed(self):
        self.choose()

    def on_timer(self):
        self.offers = {
            p: (m, heard) for p, (m, heard) in self.offers.items() if heard > self.now - DEAD
        }
        self.choose()
        self.send(self.best)

    def choose(self):
        """Take the cheapest path to each prefix, and tell the neighbours of any change."""
        best = {prefix: (distance, [self.id]) for prefix, distance in self.prefixes.items()}
        own, routes = set(best), {}
        for peer, (message, _) in sorted(self.offers.items()):
            for prefix, (cost, path) in message.items():
                is_better = prefix not in best or cost + peer.cost < best[prefix][0]
                if is_better and prefix not in own and self.id not in path:
                    best[prefix] = (cost + peer.cost, [self.id, *path])
                    routes[prefix] = (peer, cost + peer.cost)
        self.set_routes(routes)
        if best != self.best:
            self.best = best
            self.send(best)
