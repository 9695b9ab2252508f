description: The routing of Peking University's lab-netstack, in which each student designs a protocol
topology: detour
# The course has no hosts, and its programs take no arguments. Some exit after two minutes.
routing: {style: peking, targets: routers, start: 30, carrier: 45, cut: 45, restart: 45, withdraw: 75}
# The course never takes a carrier away, and sets no limit for loops. Add these with `--with extra`.
optional: [Extra]
checks:
  routing-paths: {points: 40, part: The course}
  routing-shortest: {points: 15, part: The course}
  routing-cut: {points: 15, part: The course}
  routing-restart: {points: 15, part: The course}
  routing-withdraw: {points: 15, part: The course}
  routing-new-link: {points: 5, part: Extra}
  routing-carrier: {points: 5, part: Extra}
  routing-loops: {points: 5, part: Extra}
