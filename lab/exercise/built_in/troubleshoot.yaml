description: Finding faults
variables:
  n: 16..250
  a b c x: 1..200
  wrong: 20..99
task: |
  This network worked until somebody made two mistakes. Find them, and repair them. The checker says
  only which goals fail.

  Follow a packet there and back, with `ping`, `traceroute`, `ip address` and `ip route`. Each link
  should be a /24. `ip address del` and `ip route del` take the same words as `add`.
causes: false
network:
  routing: none
  hosts: [pc1, pc2, server]
  routers:
    r1: {program: kernel}
    r2: {program: kernel}
  links:
    - [{node: r1, address: none}, {node: pc1, address: none}]
    - [{node: r1, address: none}, {node: pc2, address: none}]
    - [{node: r1, address: none}, {node: r2, address: none}]
    - [{node: r2, address: none}, {node: server, address: none}]
may_change: [pc1, pc2, r1, r2, server]
start: &working
  pc1: |
    ip address add 10.<n>.<a>.2/24 dev eth0
    ip route add default via 10.<n>.<a>.1
  pc2: |
    ip address add 10.<n>.<b>.2/24 dev eth0
    ip route add default via 10.<n>.<b>.1
  r1: |
    ip address add 10.<n>.<a>.1/24 dev eth0
    ip address add 10.<n>.<b>.1/24 dev eth1
    ip address add 10.<n>.<x>.1/24 dev eth2
    ip route add 10.<n>.<c>.0/24 via 10.<n>.<x>.2
  r2: |
    ip address add 10.<n>.<x>.2/24 dev eth0
    ip address add 10.<n>.<c>.1/24 dev eth1
    ip route add default via 10.<n>.<x>.1
  server: |
    ip address add 10.<n>.<c>.2/24 dev eth0
    ip route add default via 10.<n>.<c>.1
faults:
  # Each of these cuts off the server.
  - - {node: server, replace: via 10.<n>.<c>.1, with: via 10.<n>.<c>.<wrong>}
    - {node: server, replace: .2/24, with: .2/16}
    - {node: r2, replace: ip route add default via 10.<n>.<x>.1, with: ""}
    - {node: r1, replace: 10.<n>.<c>.0/24 via, with: 10.<n>.<c>.128/25 via}
  # Each of these cuts off pc2.
  - - {node: pc2, replace: ip route add default via 10.<n>.<b>.1, with: ""}
    - {node: pc2, replace: via 10.<n>.<b>.1, with: via 10.<n>.<b>.<wrong>}
    - {node: r1, replace: 10.<n>.<b>.1/24, with: 10.<n>.<b>.1/31}
goals:
  pc1-server: {points: 40, node: pc1, reaches: server}
  pc1-pc2: {points: 40, node: pc1, reaches: pc2}
  pc2-server: {points: 20, node: pc2, reaches: server, port: 80}
solution: *working
