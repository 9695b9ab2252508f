description: BGP with two providers
variables:
  n: 16..250
  a b c: 1..99
  x y z: 100..199
  own first second: 64512..65500
task: |
  Your router, campus, is AS <own> and has the subnet 10.<n>.<a>.0/24. It has two providers: provider-a is
  AS <first>, and provider-b is AS <second>. They also have a link with each other. Configure BGP in campus.

  - Open a session with each provider, and advertise your subnet to both.
  - provider-a is cheaper. Send all your packets through it, as long as that link works.
  - Never advertise the routes of one provider to the other.

  Edit `campus/etc/frr/frr.conf`. `lab exec campus -- vtysh -c 'show ip bgp'` shows the routes. FRR needs a
  `route-map` for each neighbour and direction, or else the line `no bgp ebgp-requires-policy`. If you type
  that line into the running router, then run `vtysh -c 'clear ip bgp *'`, which opens the sessions again.
network:
  routing: none
  hosts: [pc, host-a, host-b]
  routers:
    campus: {daemon: frr}
    provider-a: {daemon: frr}
    provider-b: {daemon: frr}
  links:
    - {ends: [campus, provider-a], subnet: 10.<n>.<x>.0/24}
    - {ends: [campus, provider-b], subnet: 10.<n>.<y>.0/24}
    - {ends: [provider-a, provider-b], subnet: 10.<n>.<z>.0/24}
    - {ends: [campus, pc], subnet: 10.<n>.<a>.0/24}
    - {ends: [provider-a, host-a], subnet: 10.<n>.<b>.0/24}
    - {ends: [provider-b, host-b], subnet: 10.<n>.<c>.0/24}
may_change: [campus]
start:
  campus/etc/frr/frr.conf: router bgp <own>
  provider-a/etc/frr/frr.conf: |
    router bgp <first>
     no bgp ebgp-requires-policy
     network 10.<n>.<b>.0/24
     neighbor 10.<n>.<x>.1 remote-as <own>
     neighbor 10.<n>.<x>.1 timers connect 1
     neighbor 10.<n>.<z>.2 remote-as <second>
     neighbor 10.<n>.<z>.2 timers connect 1
  provider-b/etc/frr/frr.conf: |
    router bgp <second>
     no bgp ebgp-requires-policy
     network 10.<n>.<c>.0/24
     neighbor 10.<n>.<y>.1 remote-as <own>
     neighbor 10.<n>.<y>.1 timers connect 1
     neighbor 10.<n>.<z>.1 remote-as <first>
     neighbor 10.<n>.<z>.1 timers connect 1
goals:
  with-a: {points: 10, node: campus, has_neighbour: provider-a}
  with-b: {points: 10, node: campus, has_neighbour: provider-b}
  ping: {points: 10, node: pc, reaches: host-a}
  prefer-a: {points: 20, node: pc, reaches: host-b, path: [campus, provider-a, provider-b]}
  backup: {points: 20, node: pc, reaches: host-a, down: [campus, provider-a], needs: [with-b, ping]}
  advertised-to-a:
    points: 5
    node: provider-a
    has_route: 10.<n>.<a>.0/24
    down: [provider-a, provider-b]
    needs: [with-a, ping]
  advertised-to-b:
    points: 5
    node: provider-b
    has_route: 10.<n>.<a>.0/24
    down: [provider-a, provider-b]
    needs: [with-b, ping]
  no-transit-from-a:
    points: 10
    node: provider-a
    has_no_route: 10.<n>.<c>.0/24
    down: [provider-a, provider-b]
    needs: [with-a, with-b, ping]
  no-transit-from-b:
    points: 10
    node: provider-b
    has_no_route: 10.<n>.<b>.0/24
    down: [provider-a, provider-b]
    needs: [with-a, with-b, ping]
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
