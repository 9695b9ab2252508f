"""The lab's router in a Mininet script of your own: sudo .venv/bin/python mininet_script.py"""

from mininet.net import Mininet

from lab import RouterNode

net = Mininet(controller=None)
r1, r2 = net.addHost("r1", cls=RouterNode), net.addHost("r2", cls=RouterNode)
h1 = net.addHost("h1", ip="10.0.1.2/24", defaultRoute="via 10.0.1.1")
h2 = net.addHost("h2", ip="10.0.3.2/24", defaultRoute="via 10.0.3.1")
net.addLink(h1, r1, params2={"ip": "10.0.1.1/24"})
net.addLink(r1, r2, params1={"ip": "10.0.2.1/24"}, params2={"ip": "10.0.2.2/24"})
net.addLink(r2, h2, params1={"ip": "10.0.3.1/24"})
try:
    net.start()
    h1.cmd("for try in $(seq 20); do ping -c 1 -W 1 10.0.3.2 && break; sleep 0.1; done")
    print(h1.cmd("ping -c 3 -i 0.2 10.0.3.2"))
finally:
    net.stop()
