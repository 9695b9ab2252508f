# h1 - r1 ---- r2 ---- r4 - h2
#        \     /
#          r3
description: A triangle of routers, and a fourth router that one failed link can cut off
hosts: [h1, h2]
routers: [r1, r2, r3, r4]
links:
  - [h1, r1]
  - [r1, r2]
  - [r2, r3]
  - [r3, r1]
  - [r2, r4]
  - [r4, h2]
