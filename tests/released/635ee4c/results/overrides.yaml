overrides:
  exits: {score: 1.5, reason: The Makefile was missing}
  answers-arp: {add: -1, reason: One day late}
