description: Four routers in a row, with a host at each end
hosts: [h1, h2]
routers: [r1, r2, r3, r4]
links:
  - [h1, r1]
  - [r1, r2]
  - [r2, r3]
  - [r3, r4]
  - [r4, h2]
