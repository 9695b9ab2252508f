description: A square of routers, with one expensive link
routing: ospf
hosts: [h1, h2]
routers: [a, b, c, d]
links:
  - {ends: [a, d], cost: 10}
  - [a, b]
  - [b, c]
  - [c, d]
  - [a, h1]
  - [d, h2]
