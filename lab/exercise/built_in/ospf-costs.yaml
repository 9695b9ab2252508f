description: OSPF and its costs
variables:
  n: 16..250
  a b: 1..99
  x y z: 100..199
task: |
  Three routers form a triangle. r3 runs OSPF already, and you may not change it. Configure OSPF in r1 and
  r2, so that all three become neighbours. Look at `r3/etc/frr/frr.conf` to see what that needs.

  The link between r1 and r2 is slow. Both PCs must send their packets through r3, and use the slow link
  only if another link fails. Under `interface NAME`, the line `ip ospf cost N` sets the cost
  of the packets that leave there. In FRR, it is 10 by default.

  Edit `NODE/etc/frr/frr.conf`. `lab exec r1 -- vtysh -c 'show ip ospf neighbor'` shows the neighbours.
  A check takes a minute or two, because it waits for OSPF's timers. Make the PCs' links `passive`, or else
  each start waits 40 s for other routers there.
network:
  routing: none
  hosts: [pc1, pc2]
  routers:
    r1: {daemon: frr}
    r2: {daemon: frr}
    r3: {daemon: frr}
  links:
    - {ends: [r1, r2], subnet: 10.<n>.<x>.0/24}
    - {ends: [r1, r3], subnet: 10.<n>.<z>.0/24}
    - {ends: [r2, r3], subnet: 10.<n>.<y>.0/24}
    - {ends: [r1, pc1], subnet: 10.<n>.<a>.0/24}
    - {ends: [r2, pc2], subnet: 10.<n>.<b>.0/24}
may_change: [r1, r2]
start:
  r1/etc/frr/frr.conf: router ospf
  r2/etc/frr/frr.conf: router ospf
  r3/etc/frr/frr.conf: |
    interface eth0
     ip ospf network point-to-point
     ip ospf hello-interval 1
     ip ospf dead-interval 4
    interface eth1
     ip ospf network point-to-point
     ip ospf hello-interval 1
     ip ospf dead-interval 4
    router ospf
     network 10.<n>.0.0/16 area 0
goals:
  r1-r2: {points: 10, node: r1, has_neighbour: r2}
  r1-r3: {points: 10, node: r1, has_neighbour: r3}
  r2-r3: {points: 10, node: r2, has_neighbour: r3}
  ping: {points: 20, node: pc1, reaches: pc2}
  there: {points: 15, node: pc1, reaches: pc2, path: [r1, r3, r2]}
  back: {points: 15, node: pc2, reaches: pc1, path: [r2, r3, r1]}
  backup: {points: 20, node: pc1, reaches: pc2, down: [r1, r3], needs: [r1-r2, ping]}
solution:
  r1/etc/frr/frr.conf: &both |
    interface eth0
     ip ospf network point-to-point
     ip ospf hello-interval 1
     ip ospf dead-interval 4
     ip ospf cost 100
    interface eth1
     ip ospf network point-to-point
     ip ospf hello-interval 1
     ip ospf dead-interval 4
    interface eth2
     ip ospf passive
    router ospf
     network 10.<n>.0.0/16 area 0
  r2/etc/frr/frr.conf: *both
