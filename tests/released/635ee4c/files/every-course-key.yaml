description: Every key that an assignment gained after the first release
topology: pair
table: sr
via: vns
rip: {update: 5, timeout: 20}
optional: [Extra work]
checks:
  rip-announce: {points: 2, part: Basics}
  rip-learn: {points: 3, part: Extra work}
