# h1 - r1 - r2 ---- r3 - r4 - h2
#           |       |
#           r5 ---- r6
description: Routers 1-2-3-4, with a longer way round through 5 and 6
hosts: [h1, h2]
routers: [r1, r2, r3, r4, r5, r6]
links:
  - [h1, r1]
  - [r1, r2]
  - [r2, r3]
  - [r3, r4]
  - [r4, h2]
  - [r2, r5]
  - [r5, r6]
  - [r6, r3]
