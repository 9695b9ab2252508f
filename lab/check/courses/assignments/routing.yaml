description: Any routing protocol, judged by what a network of its routers does with packets
topology: detour
# Each wait is the most seconds that the routers may need. A check ends as soon as it can.
routing:
  start: 60
  carrier: 60
  cut: 60
  restart: 60
  withdraw: 90
  loop: 20
checks:
  routing-paths: {points: 25, part: Finding paths}
  routing-shortest: {points: 10, part: Finding paths}
  routing-new-link: {points: 5, part: Finding paths}
  routing-carrier: {points: 10, part: Healing}
  routing-cut: {points: 15, part: Healing}
  routing-restart: {points: 10, part: Healing}
  routing-withdraw: {points: 15, part: Lost subnets}
  routing-loops: {points: 10, part: Lost subnets}
