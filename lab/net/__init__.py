"""The running network.

Each lab is one supervisor process in namespaces of its own, with a Mininet network under
it (`inside/`). The files beside this one are the clients' side; `lab.Lab` is their front.
"""
