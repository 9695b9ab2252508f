description: IPv6 addresses and routes
variables:
  n: 100..999
  a b x: 1..99
task: |
  A company has the prefix 2001:db8:<n>::/48. The routers have their addresses, and the server is ready.

  - Give the PC an address in the subnet of its link: `ip address add ADDRESS/64 dev eth0`.
  - Give the PC a default gateway, and the routers their routes: `ip -6 route add PREFIX via ADDRESS`.
  - From the server's side, nobody may connect to port 22 of the PC. Use `ip6tables` in r1.
network:
  routing: none
  hosts:
    pc: {gateway: none}
    server:
  routers:
    r1: {program: kernel}
    r2: {program: kernel}
  links:
    - [{node: r1, address: "2001:db8:<n>:<a>::1/64"}, {node: pc, address: none}]
    - {ends: [r1, r2], subnet: "2001:db8:<n>:<x>::/64"}
    - {ends: [r2, server], subnet: "2001:db8:<n>:<b>::/64"}
may_change: [pc, r1, r2]
goals:
  address: {points: 20, node: pc, has_subnet_in: "2001:db8:<n>:<a>::/64"}
  ping: {points: 30, node: pc, reaches: server, ipv6: true}
  ping-back: {points: 10, node: server, reaches: pc, ipv6: true}
  web: {points: 10, node: pc, reaches: server, ipv6: true, port: 80}
  no-ssh: {points: 30, node: server, does_not_reach: pc, ipv6: true, port: 22}
solution:
  pc: |
    ip address add 2001:db8:<n>:<a>::2/64 dev eth0
    ip -6 route add default via 2001:db8:<n>:<a>::1
  r1: |
    ip -6 route add 2001:db8:<n>:<b>::/64 via 2001:db8:<n>:<x>::2
    ip6tables -A FORWARD -i eth1 -p tcp --dport 22 -j REJECT
  r2: ip -6 route add 2001:db8:<n>:<a>::/64 via 2001:db8:<n>:<x>::1
