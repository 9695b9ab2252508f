# h1 - r1 ---- r2 - h3
#      |       |
#      h2      h4
description: Two routers with two hosts each, and router interfaces numbered from eth1
hosts: [h1, h2, h3, h4]
routers: [r1, r2]
links:
  - [{node: r1, interface: eth1}, h1]
  - [{node: r1, interface: eth2}, h2]
  - [{node: r2, interface: eth1}, h3]
  - [{node: r2, interface: eth2}, h4]
  - [{node: r1, interface: eth3}, {node: r2, interface: eth3}]
