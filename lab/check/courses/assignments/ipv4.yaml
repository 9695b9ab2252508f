description: A complete IPv4 router, with ARP and ICMP
# This network has a link with a small MTU and a /31 subnet, which some checks need.
topology: mixed-links
# In the route file, the route to a connected subnet has the next hop 0.0.0.0.
table: on-link
# `lab check ipv4 --list` describes each check.
checks:
  arp-reply: {points: 2, part: ARP}
  arp-request: {points: 2, part: ARP}
  arp-next-hop: {points: 2, part: ARP}
  arp-cache: {points: 2, part: ARP}
  arp-queue: {points: 2, part: ARP}
  arp-queue-neighbours: {points: 2, part: ARP}
  arp-queue-order: {points: 1, part: ARP}
  arp-only-own-address: {points: 1, part: ARP}
  arp-update: {points: 1, part: ARP}
  arp-retry: {points: 1, part: ARP}
  arp-refresh: {points: 1, part: ARP}
  host-unreachable: {points: 2, part: ARP}
  forward: {points: 3, part: Forwarding}
  forward-ethernet: {points: 2, part: Forwarding}
  forward-unchanged: {points: 2, part: Forwarding}
  ttl-decrement: {points: 2, part: Forwarding}
  checksum-update: {points: 2, part: Forwarding}
  checksum-verify: {points: 2, part: Forwarding}
  ip-options: {points: 1, part: Forwarding}
  longest-prefix: {points: 2, part: Forwarding}
  prefix-lengths: {points: 2, part: Forwarding}
  large-table: {points: 1, part: Forwarding}
  default-route: {points: 2, part: Forwarding}
  on-link: {points: 2, part: Forwarding}
  slash-31: {points: 1, part: Forwarding}
  foreign-mac: {points: 1, part: Forwarding}
  bad-header: {points: 1, part: Forwarding}
  short-frames: {points: 1, part: Forwarding}
  broadcasts: {points: 2, part: Forwarding}
  martians: {points: 1, part: Forwarding}
  fragmentation: {points: 2, part: Forwarding}
  refragmentation: {points: 1, part: Forwarding}
  fragment-options: {points: 1, part: Forwarding}
  fragmentation-needed: {points: 2, part: Forwarding}
  reassembly: {points: 2, part: Forwarding}
  thousand-packets: {points: 1, part: Forwarding}
  echo-reply: {points: 2, part: ICMP}
  echo-data: {points: 2, part: ICMP}
  echo-any-address: {points: 1, part: ICMP}
  echo-ttl: {points: 1, part: ICMP}
  echo-only-requests: {points: 1, part: ICMP}
  padding: {points: 1, part: ICMP}
  time-exceeded: {points: 2, part: ICMP}
  net-unreachable: {points: 2, part: ICMP}
  port-unreachable: {points: 1, part: ICMP}
  protocol-unreachable: {points: 1, part: ICMP}
  error-quote: {points: 2, part: ICMP}
  error-size: {points: 1, part: ICMP}
  error-source: {points: 1, part: ICMP}
  no-error-about-error: {points: 1, part: ICMP}
  no-error-about-fragment: {points: 1, part: ICMP}
  no-error-about-broadcast: {points: 1, part: ICMP}
  error-rate-limit: {points: 1, part: ICMP}
  ping: {points: 9, part: End to end}
  traceroute: {points: 3, part: End to end}
  tcp: {points: 3, part: End to end}
  udp: {points: 2, part: End to end}
  path-mtu: {points: 3, part: End to end}
