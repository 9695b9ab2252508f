description: The Java router of Wisconsin's CS640, with a static ARP table
topology: pair
table: on-link
via: vns-java
# The parts ARP and ICMP are left out unless `--with` names one of them, which adds both. To check
# ICMP with a static ARP table, also give `--without arp`. To run both always, remove the next line.
optional: {ARP and ICMP: [ARP, ICMP]}
checks:
  forward: {points: 10, part: Forwarding}
  forward-ethernet: {points: 8, part: Forwarding}
  forward-unchanged: {points: 4, part: Forwarding}
  ttl-decrement: {points: 6, part: Forwarding}
  ttl-expiry: {points: 6, part: Forwarding}
  checksum-update: {points: 8, part: Forwarding}
  checksum-verify: {points: 6, part: Forwarding}
  own-address: {points: 4, part: Forwarding}
  no-route: {points: 4, part: Forwarding}
  on-link: {points: 6, part: Forwarding}
  longest-prefix: {points: 8, part: Forwarding}
  prefix-lengths: {points: 5, part: Forwarding}
  ping: {points: 15, part: End to end}
  tcp: {points: 10, part: End to end}
  arp-reply: {points: 4, part: ARP}
  arp-only-own-address: {points: 2, part: ARP}
  arp-request: {points: 3, part: ARP}
  arp-next-hop: {points: 2, part: ARP}
  arp-cache: {points: 2, part: ARP}
  arp-queue: {points: 3, part: ARP}
  arp-queue-neighbours: {points: 2, part: ARP}
  arp-retry: {points: 2, part: ARP}
  host-unreachable: {points: 3, part: ARP}
  echo-reply: {points: 3, part: ICMP}
  echo-data: {points: 2, part: ICMP}
  echo-any-address: {points: 2, part: ICMP}
  time-exceeded: {points: 3, part: ICMP}
  net-unreachable: {points: 3, part: ICMP}
  port-unreachable: {points: 2, part: ICMP}
  tcp-port-unreachable: {points: 1, part: ICMP}
  error-quote: {points: 3, part: ICMP}
  ping-with-arp: {points: 5, part: ARP}
  traceroute: {points: 3, part: ICMP}
