description: A network with RIP
variables:
  n: 16..250
  a b: 1..99
  x y z: 100..199
task: |
  Three routers form a triangle. They run FRR, but RIP is on no interface yet. Turn it on, so that the PCs
  reach each other, also after a link has failed.

  Edit `NODE/etc/frr/frr.conf`. Under `router rip`, the line `network PREFIX` turns RIP on for each
  interface in that prefix. Keep the short timers. `lab exec r1 -- vtysh -c 'show ip rip'` shows what r1
  has learned.
network:
  routing: none
  hosts: [pc1, pc2]
  routers:
    r1: {daemon: frr}
    r2: {daemon: frr}
    r3: {daemon: frr}
  links:
    - {ends: [r1, pc1], subnet: 10.<n>.<a>.0/24}
    - {ends: [r2, pc2], subnet: 10.<n>.<b>.0/24}
    - {ends: [r1, r2], subnet: 10.<n>.<x>.0/24}
    - {ends: [r2, r3], subnet: 10.<n>.<y>.0/24}
    - {ends: [r1, r3], subnet: 10.<n>.<z>.0/24}
may_change: [r1, r2, r3]
start:
  r1/etc/frr/frr.conf: &timers |
    router rip
     timers basic 5 15 10
  r2/etc/frr/frr.conf: *timers
  r3/etc/frr/frr.conf: *timers
goals:
  ping: {points: 30, node: pc1, reaches: pc2}
  direct: {points: 20, node: pc1, reaches: pc2, path: [r1, r2]}
  detour: {points: 30, node: pc1, reaches: pc2, down: [r1, r2], needs: [ping]}
  by-rip: {points: 20, node: r1, has_route: 10.<n>.<b>.0/24, from: rip, down: [r1, r2], needs: [ping]}
solution:
  r1/etc/frr/frr.conf: |
    router rip
     timers basic 5 15 10
     network 10.<n>.<a>.0/24
     network 10.<n>.<x>.0/24
     network 10.<n>.<z>.0/24
  r2/etc/frr/frr.conf: |
    router rip
     timers basic 5 15 10
     network 10.<n>.<b>.0/24
     network 10.<n>.<x>.0/24
     network 10.<n>.<y>.0/24
  r3/etc/frr/frr.conf: |
    router rip
     timers basic 5 15 10
     network 10.<n>.<y>.0/24
     network 10.<n>.<z>.0/24
