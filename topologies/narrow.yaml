description: Two routers and an MTU of 1000, to show fragmentation and path MTU discovery
hosts: [h1, h2]
routers: [r1, r2]
links:
  - [h1, r1]
  - {ends: [r1, r2], mtu: 1000}
  - [r2, h2]
