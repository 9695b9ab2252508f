description: Stanford's simple router (sr), as its standard handout describes it
topology: sr
table: sr
via: vns
checks:
  arp-reply: {points: 4, part: ARP}
  arp-request: {points: 3, part: ARP}
  arp-cache: {points: 3, part: ARP}
  arp-queue: {points: 4, part: ARP}
  arp-queue-neighbours: {points: 2, part: ARP}
  arp-attempts: {points: 3, part: ARP}
  host-unreachable: {points: 3, part: ARP}
  host-unreachable-each: {points: 1, part: ARP}
  forward: {points: 5, part: Forwarding}
  forward-ethernet: {points: 3, part: Forwarding}
  forward-unchanged: {points: 2, part: Forwarding}
  ttl-decrement: {points: 3, part: Forwarding}
  checksum-update: {points: 3, part: Forwarding}
  checksum-verify: {points: 3, part: Forwarding}
  short-frames: {points: 1, part: Forwarding}
  echo-reply: {points: 4, part: ICMP}
  echo-data: {points: 2, part: ICMP}
  echo-any-address: {points: 2, part: ICMP}
  echo-only-requests: {points: 2, part: ICMP}
  time-exceeded: {points: 3, part: ICMP}
  net-unreachable: {points: 3, part: ICMP}
  port-unreachable: {points: 2, part: ICMP}
  tcp-port-unreachable: {points: 1, part: ICMP}
  error-quote: {points: 3, part: ICMP}
  longest-prefix: {points: 3, part: Prefixes and gateways}
  prefix-lengths: {points: 2, part: Prefixes and gateways}
  default-route: {points: 2, part: Prefixes and gateways}
  gateway: {points: 3, part: Prefixes and gateways}
  gateway-replies: {points: 2, part: Prefixes and gateways}
  ping-through-gateway: {points: 3, part: Prefixes and gateways, topology: pair}
  ping: {points: 10, part: End to end}
  traceroute: {points: 5, part: End to end}
  tcp: {points: 5, part: End to end}
