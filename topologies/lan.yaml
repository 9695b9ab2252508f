description: Two hosts and two routers share a switch, with a host behind each router
hosts: [h1, h2, h3, h4]
routers: [r1, r2]
switches: [s1]
links:
  - [r1, s1]
  - [r2, s1]
  - [h1, s1]
  - [h2, s1]
  - [r1, h3]
  - [r2, h4]
