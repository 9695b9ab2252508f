description: BGP with two providers
variables:
  n: 16..250
  a b c: 1..99
  x y z: 100..199
  own first second: 64512..65500
task: |
  Your router, campus, is AS <own> and has the subnet 10.<n>.<a>.0/24. It has two providers: cheap is
  AS <first>, and costly is AS <second>. They also have a link with each other. Configure BGP in campus.

  - Open a session with each provider, and announce your subnet.
  - Send all your packets through cheap, as long as that link works.
  - Never carry packets from one provider to the other.

  Edit `campus/etc/frr/frr.conf`. `lab exec campus -- vtysh -c 'show ip bgp'` shows the routes. FRR needs a
  `route-map` for each neighbour and direction, or else the line `no bgp ebgp-requires-policy`.
network:
  routing: none
  hosts: [pc, h-cheap, h-costly]
  routers:
    campus: {daemon: frr}
    cheap: {daemon: frr}
    costly: {daemon: frr}
  links:
    - {ends: [campus, cheap], subnet: 10.<n>.<x>.0/24}
    - {ends: [campus, costly], subnet: 10.<n>.<y>.0/24}
    - {ends: [cheap, costly], subnet: 10.<n>.<z>.0/24}
    - {ends: [campus, pc], subnet: 10.<n>.<a>.0/24}
    - {ends: [cheap, h-cheap], subnet: 10.<n>.<b>.0/24}
    - {ends: [costly, h-costly], subnet: 10.<n>.<c>.0/24}
may_change: [campus]
start:
  campus/etc/frr/frr.conf: router bgp <own>
  cheap/etc/frr/frr.conf: |
    router bgp <first>
     no bgp ebgp-requires-policy
     network 10.<n>.<b>.0/24
     neighbor 10.<n>.<x>.1 remote-as <own>
     neighbor 10.<n>.<x>.1 timers connect 1
     neighbor 10.<n>.<z>.2 remote-as <second>
     neighbor 10.<n>.<z>.2 timers connect 1
  costly/etc/frr/frr.conf: |
    router bgp <second>
     no bgp ebgp-requires-policy
     network 10.<n>.<c>.0/24
     neighbor 10.<n>.<y>.1 remote-as <own>
     neighbor 10.<n>.<y>.1 timers connect 1
     neighbor 10.<n>.<z>.1 remote-as <first>
     neighbor 10.<n>.<z>.1 timers connect 1
goals:
  with-cheap: {points: 10, node: campus, has_neighbour: cheap}
  with-costly: {points: 10, node: campus, has_neighbour: costly}
  ping: {points: 20, node: pc, reaches: h-cheap}
  prefer-cheap: {points: 20, node: pc, reaches: h-costly, path: [campus, cheap, costly]}
  backup: {points: 20, node: pc, reaches: h-cheap, down: [campus, cheap], needs: [with-costly, ping]}
  no-transit:
    points: 20
    node: h-cheap
    does_not_reach: h-costly
    down: [cheap, costly]
    needs: [with-cheap, with-costly, ping]
solution:
  campus/etc/frr/frr.conf: |
    ip prefix-list OWN permit 10.<n>.<a>.0/24
    route-map ONLY-OWN permit 10
     match ip address prefix-list OWN
    route-map PREFER permit 10
     set local-preference 200
    route-map ALL permit 10
    router bgp <own>
     network 10.<n>.<a>.0/24
     neighbor 10.<n>.<x>.2 remote-as <first>
     neighbor 10.<n>.<x>.2 route-map PREFER in
     neighbor 10.<n>.<x>.2 route-map ONLY-OWN out
     neighbor 10.<n>.<y>.2 remote-as <second>
     neighbor 10.<n>.<y>.2 route-map ALL in
     neighbor 10.<n>.<y>.2 route-map ONLY-OWN out
