description: An office with private addresses, and a server outside
routing: none
hosts: [pc, server]
routers:
  gw: {program: kernel, routes: [0.0.0.0/0 via isp]}
  isp: {program: kernel}
links:
  - {ends: [gw, pc], subnet: 192.168.1.0/24}
  - {ends: [isp, gw], subnet: 198.51.100.0/24}
  - {ends: [isp, server], subnet: 203.0.113.0/24}
