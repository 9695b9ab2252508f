description: The ipv4 assignment's network, with subnets from /24 to /31 and one small MTU
hosts: [h1, h2, h3, h4, h5]
routers: [r1, r2, r3]
links:
  - {ends: [r1, h1], subnet: 10.0.1.0/24}
  - {ends: [r1, h2], subnet: 10.0.2.64/26}
  - {ends: [r1, h3], subnet: 10.0.3.0/24}
  - {ends: [r1, r2], subnet: 10.0.4.0/31}
  - {ends: [r1, r3], subnet: 10.0.5.0/30, mtu: 1000}
  - {ends: [r2, h4], subnet: 10.0.6.0/24}
  - {ends: [r3, h5], subnet: 10.0.7.0/24}
