topology: pcom
table: pcom
checks:
  arp-reply: {points: 2.5, part: ARP}
  forward: {points: 4, hidden: true}
