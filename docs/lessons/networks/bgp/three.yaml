description: Three autonomous systems, each with one router and one host
hosts: [h1, h2, h3]
routers:
  as1: {daemon: frr, config: as1.conf}
  as2: {daemon: frr, config: as2.conf}
  as3: {daemon: frr, config: as3.conf}
links:
  - {ends: [as1, h1], subnet: 10.1.0.0/24}
  - {ends: [as2, h2], subnet: 10.2.0.0/24}
  - {ends: [as3, h3], subnet: 10.3.0.0/24}
  - {ends: [as1, as2], subnet: 10.0.12.0/24}
  - {ends: [as1, as3], subnet: 10.0.13.0/24}
  - {ends: [as2, as3], subnet: 10.0.23.0/24}
