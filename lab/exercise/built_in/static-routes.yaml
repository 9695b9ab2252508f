description: Static routes
variables:
  n: 16..250
  a b c: 1..99
  x y z: 100..199
task: |
  Three routers form a triangle, and each has one PC. Every interface has its address already, but no
  node has a route to any other subnet. Add the routes.

  - Give each PC a default gateway: `ip route add default via ADDRESS`.
  - Give the routers their routes: `ip route add PREFIX via ADDRESS`.
  - Of two routes to one prefix, Linux uses the one with the lower `metric`. The other is a backup:
    `ip route add PREFIX via ADDRESS metric 10`.
network:
  routing: none
  hosts:
    pc1: {gateway: none}
    pc2: {gateway: none}
    pc3: {gateway: none}
  routers:
    r1: {program: kernel}
    r2: {program: kernel}
    r3: {program: kernel}
  links:
    - {ends: [r1, pc1], subnet: 10.<n>.<a>.0/24}
    - {ends: [r2, pc2], subnet: 10.<n>.<b>.0/24}
    - {ends: [r3, pc3], subnet: 10.<n>.<c>.0/24}
    - {ends: [r1, r2], subnet: 10.<n>.<x>.0/24}
    - {ends: [r2, r3], subnet: 10.<n>.<y>.0/24}
    - {ends: [r1, r3], subnet: 10.<n>.<z>.0/24}
may_change: [pc1, pc2, pc3, r1, r2, r3]
goals:
  pc1-pc2: {points: 20, node: pc1, reaches: pc2}
  pc1-pc3: {points: 20, node: pc1, reaches: pc3}
  pc2-pc3: {points: 20, node: pc2, reaches: pc3}
  direct: {points: 10, node: pc1, reaches: pc2, path: [r1, r2]}
  backup: {points: 20, node: pc1, reaches: pc2, down: [r1, r2], needs: [pc1-pc2]}
  few-routes: {points: 10, node: r3, at_most_routes: 2}
solution:
  pc1: ip route add default via 10.<n>.<a>.1
  pc2: ip route add default via 10.<n>.<b>.1
  pc3: ip route add default via 10.<n>.<c>.1
  r1: |
    ip route add 10.<n>.<b>.0/24 via 10.<n>.<x>.2
    ip route add 10.<n>.<b>.0/24 via 10.<n>.<z>.2 metric 10
    ip route add 10.<n>.<c>.0/24 via 10.<n>.<z>.2
  r2: |
    ip route add 10.<n>.<a>.0/24 via 10.<n>.<x>.1
    ip route add 10.<n>.<a>.0/24 via 10.<n>.<y>.2 metric 10
    ip route add 10.<n>.<c>.0/24 via 10.<n>.<y>.2
  r3: |
    ip route add 10.<n>.<a>.0/24 via 10.<n>.<z>.1
    ip route add 10.<n>.<b>.0/24 via 10.<n>.<y>.1
