description: Two hosts, with one slow link between them
hosts: [h1, h2]
routers:
  r1: {program: kernel}
  r2: {program: kernel}
routing: static
links:
  - [h1, r1]
  - {ends: [r1, r2], rate: 10mbit, queue: 40ms}
  - {ends: [r2, h2], delay: 20ms}
