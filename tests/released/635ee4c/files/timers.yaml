nrp: {refresh: 0.25}
routers: [r1, r2]
links: [[r1, r2]]
