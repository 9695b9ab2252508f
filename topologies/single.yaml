description: One router between two hosts
hosts: [h1, h2]
routers: [r1]
links:
  - [h1, r1]
  - [r1, h2]
