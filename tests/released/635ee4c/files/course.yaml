description: Week 3, forwarding
topology: pcom
table: pcom
scripts: [course_checks.py]
checks:
  forward: 4
  ttl-decrement: 3
  keeps-dscp: 2
  checksum-update: {points: 1, hidden: true}
