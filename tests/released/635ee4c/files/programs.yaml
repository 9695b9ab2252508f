hosts: [h1, h2]
routers:
  r1:
  r2: {program: kernel}
  r3: {program: lab-router --no-nrp --rtable}
links: [[h1, r1], [r1, r2], [r2, r3], [r3, h2]]
