description: The dataplane router of Bucharest's PCom course
topology: pcom
# In the route file, the route to a connected subnet has the host on that subnet as its next hop.
# This table also selects the quirks of the course's starter code, which cost a student no points.
table: pcom
# Each number is the points of one check. `lab check pcom --list` describes the checks.
checks:
  arp-reply: 4
  arp-only-own-address: 2
  arp-request: 3
  arp-next-hop: 2
  arp-cache: 3
  arp-queue: 4
  arp-queue-neighbours: 2
  forward: 5
  forward-ethernet: 3
  forward-unchanged: 2
  foreign-mac: 2
  ttl-decrement: 2
  checksum-update: 4
  checksum-verify: 3
  longest-prefix: 3
  prefix-lengths: 2
  default-route: 1
  scattered-routes: 2
  large-table: 2
  lookup-speed: 8
  echo-reply: 3
  echo-data: 3
  echo-any-address: 2
  time-exceeded: 3
  net-unreachable: 3
  error-quote: 4
  error-unused: 2
  thousand-packets: 1
  ping: 14
  traceroute: 6
