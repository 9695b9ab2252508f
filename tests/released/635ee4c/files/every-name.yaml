version: 1
topology: pcom
table: on-link
scripts: [every_name.py]
checks:
  on-the-bench: {points: 2, part: One}
  on-a-network: {points: 1.5, part: Two, topology: pcom}
  always-fails: {points: 1, hidden: true}
