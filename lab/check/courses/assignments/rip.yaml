description: RIP version 2, both as courses teach it and as RFC 2453 specifies it
topology: pair
table: empty
# The routers must use these timers, in seconds. They are CS640's. Duke's course uses 5 and 20.
rip: {update: 10, timeout: 30}
checks:
  rip-announce: {points: 8, part: The course}
  rip-learn: {points: 8, part: The course}
  rip-shortest: {points: 6, part: The course}
  rip-pair: {points: 10, part: The course}
  rip-line: {points: 8, part: The course, topology: chain4}
  rip-triangle: {points: 8, part: The course, topology: "ring:3"}
  rip-heal: {points: 12, part: The course, topology: "ring:3"}
  rip-format: {points: 5, part: The standard}
  rip-multicast: {points: 5, part: The standard}
  rip-metrics: {points: 5, part: The standard}
  rip-request: {points: 5, part: The standard}
  rip-long-table: {points: 5, part: The standard}
  rip-split-horizon: {points: 5, part: The standard}
  rip-timeout: {points: 5, part: The standard}
  rip-triggered: {points: 5, part: The standard}
