# h1 - r1 - r2 ---- r3 - r4 - h2
#           |       |
#           r5 ---- r6
description: Four routers in a row, with a longer backup path through r5 and r6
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
