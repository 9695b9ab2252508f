description: RIP on the Java router of Wisconsin's CS640, as that course's handout describes it
topology: pair
table: empty
via: vns-java
rip: {update: 10, timeout: 30}
checks:
  rip-announce: 15
  rip-learn: 15
  rip-shortest: 10
  rip-pair: 15
  rip-line: {points: 15, topology: chain4}
  rip-triangle: {points: 10, topology: "ring:3"}
  rip-heal: {points: 20, topology: "ring:3"}
