description: The dataplane router of Bucharest's PCom course
topology: pcom
table: pcom
checks:
  arp-reply: 5
  arp-request: 5
  arp-next-hop: 4
  arp-cache: 5
  arp-queue: 6
  arp-queue-neighbours: 4
  forward: 6
  forward-ethernet: 4
  forward-unchanged: 4
  ttl-decrement: 4
  checksum-update: 5
  checksum-verify: 4
  longest-prefix: 6
  prefix-lengths: 5
  large-table: 4
  echo-reply: 4
  echo-data: 3
  time-exceeded: 4
  net-unreachable: 4
  error-quote: 4
  thousand-packets: 3
  ping: 4
  traceroute: 3
