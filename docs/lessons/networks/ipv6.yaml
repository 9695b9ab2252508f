description: Two IPv6 subnets, with a router between them
hosts: [h1, h2]
routers:
  r1: {program: kernel}
links:
  - {ends: [r1, h1], subnet: "2001:db8:1::/64"}
  - {ends: [r1, h2], subnet: "2001:db8:2::/64", mtu: 1280}
