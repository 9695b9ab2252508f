description: r2 learns from r1 of a gateway that is on the LAN of both
hosts: [gateway, h2]
routers:
  r1: {routes: [172.16.0.0/12 via gateway]}
  r2:
switches: [s1]
links: [[r1, s1], [r2, s1], [gateway, s1], [r2, h2]]
