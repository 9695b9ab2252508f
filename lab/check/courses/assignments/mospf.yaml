description: The link-state protocol mOSPF of UCAS's course
topology: detour
# A neighbour is lost after 15 s, each router floods every 30 s, and an entry is lost after 40 s.
routing: {style: ucas, targets: hosts, start: 70, carrier: 70, cut: 70, restart: 100, withdraw: 90}
# The course asks only for the paths before and after a link fails. Add the rest with `--with extra`.
optional: [Extra]
checks:
  routing-paths: {points: 50, part: The course}
  routing-shortest: {points: 20, part: The course}
  routing-cut: {points: 30, part: The course}
  routing-new-link: {points: 5, part: Extra}
  routing-carrier: {points: 5, part: Extra}
  routing-restart: {points: 5, part: Extra}
  routing-withdraw: {points: 5, part: Extra}
  routing-loops: {points: 5, part: Extra}
