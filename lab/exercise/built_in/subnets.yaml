description: Subnets
variables:
  n: 16..31
  m: 0..255
  large: 70..120
  medium: 35..60
  small: 17..28
  first second third: [sales, labs, guests, office, library, studio]
task: |
  A company has the addresses 172.<n>.<m>.0/24, and one router. Divide those addresses into three
  subnets that do not overlap. <first> needs room for <large> hosts, <second> for <medium>, and
  <third> for <small>. One host stands for each of these departments.

  - Give each interface an address: `ip address add ADDRESS/LENGTH dev INTERFACE`.
  - Give each host a default gateway: `ip route add default via ADDRESS`.
network:
  routing: none
  hosts: [<first>, <second>, <third>]
  routers:
    r1: {program: kernel}
  links:
    - [{node: r1, address: none}, {node: <first>, address: none}]
    - [{node: r1, address: none}, {node: <second>, address: none}]
    - [{node: r1, address: none}, {node: <third>, address: none}]
may_change: [r1, <first>, <second>, <third>]
goals:
  large: {points: 20, node: <first>, has_subnet_in: 172.<n>.<m>.0/24, hosts: <large>}
  medium: {points: 20, node: <second>, has_subnet_in: 172.<n>.<m>.0/24, hosts: <medium>}
  small: {points: 20, node: <third>, has_subnet_in: 172.<n>.<m>.0/24, hosts: <small>}
  large-medium: {points: 20, node: <first>, reaches: <second>}
  medium-small: {points: 20, node: <second>, reaches: <third>}
solution:
  r1: |
    ip address add 172.<n>.<m>.1/25 dev eth0
    ip address add 172.<n>.<m>.129/26 dev eth1
    ip address add 172.<n>.<m>.193/27 dev eth2
  <first>: |
    ip address add 172.<n>.<m>.2/25 dev eth0
    ip route add default via 172.<n>.<m>.1
  <second>: |
    ip address add 172.<n>.<m>.130/26 dev eth0
    ip route add default via 172.<n>.<m>.129
  <third>: |
    ip address add 172.<n>.<m>.194/27 dev eth0
    ip route add default via 172.<n>.<m>.193
