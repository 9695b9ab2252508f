# All three of r1's routes match h4's address, two match h3's, and one matches h2's.
description: Three overlapping static routes, to show longest prefix match
hosts: [h1, h2, h3, h4]
routers:
  r1:
    nrp: false
    routes:
      - 172.16.0.0/16 via r2
      - 172.16.8.0/21 via r3
      - 172.16.9.128/25 via r4
  r2: {nrp: false, routes: [default via r1]}
  r3: {nrp: false, routes: [default via r1]}
  r4: {nrp: false, routes: [default via r1]}
links:
  - [h1, r1]
  - [r1, r2]
  - [r1, r3]
  - [r1, r4]
  - {ends: [r2, h2], subnet: 172.16.1.0/24}
  - {ends: [r3, h3], subnet: 172.16.9.0/25}
  - {ends: [r4, h4], subnet: 172.16.9.128/25}
