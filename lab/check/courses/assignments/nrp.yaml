description: The distance-vector protocol NRP, on a router that already forwards packets
topology: mixed-links
table: empty
checks:
  nrp-start: {points: 7, part: Original protocol}
  nrp-format: {points: 5, part: Original protocol}
  nrp-learn: {points: 7, part: Original protocol}
  nrp-shortest: {points: 6, part: Original protocol}
  nrp-answer: {points: 6, part: Original protocol}
  nrp-relay: {points: 6, part: Original protocol}
  nrp-distance: {points: 4, part: Original protocol}
  nrp-count: {points: 3, part: Original protocol}
  nrp-chain: {points: 8, part: Original protocol, topology: chain4}
  nrp-ring: {points: 8, part: Original protocol, topology: ring6}
  nrp-long-table: {points: 3, part: Withdrawal and recovery}
  nrp-malformed: {points: 2, part: Withdrawal and recovery}
  nrp-poison-reverse: {points: 3, part: Withdrawal and recovery}
  nrp-withdraw: {points: 4, part: Withdrawal and recovery}
  nrp-feasibility: {points: 4, part: Withdrawal and recovery}
  nrp-keepalive: {points: 3, part: Withdrawal and recovery}
  nrp-silence: {points: 3, part: Withdrawal and recovery}
  nrp-restart: {points: 3, part: Withdrawal and recovery}
  nrp-carrier: {points: 3, part: Withdrawal and recovery}
  nrp-goodbye: {points: 2, part: Withdrawal and recovery}
  nrp-heal-down: {points: 5, part: Withdrawal and recovery, topology: ring6}
  nrp-heal-cut: {points: 5, part: Withdrawal and recovery, topology: ring6}
