description: The Java router of Wisconsin's CS640, with a static ARP table
topology: pair
table: on-link
via: vns-java
# Left out unless `--with` names it. To have it always, remove this line.
optional: [ARP and ICMP]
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
  arp-reply: {points: 4, part: ARP and ICMP}
  arp-only-own-address: {points: 2, part: ARP and ICMP}
  arp-request: {points: 3, part: ARP and ICMP}
  arp-next-hop: {points: 2, part: ARP and ICMP}
  arp-cache: {points: 2, part: ARP and ICMP}
  arp-queue: {points: 3, part: ARP and ICMP}
  arp-queue-neighbours: {points: 2, part: ARP and ICMP}
  arp-retry: {points: 2, part: ARP and ICMP}
  host-unreachable: {points: 3, part: ARP and ICMP}
  echo-reply: {points: 3, part: ARP and ICMP}
  echo-data: {points: 2, part: ARP and ICMP}
  echo-any-address: {points: 2, part: ARP and ICMP}
  time-exceeded: {points: 3, part: ARP and ICMP}
  net-unreachable: {points: 3, part: ARP and ICMP}
  port-unreachable: {points: 2, part: ARP and ICMP}
  tcp-port-unreachable: {points: 1, part: ARP and ICMP}
  error-quote: {points: 3, part: ARP and ICMP}
  ping-with-arp: {points: 5, part: ARP and ICMP}
  traceroute: {points: 3, part: ARP and ICMP}
