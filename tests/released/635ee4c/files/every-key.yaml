version: 1
description: Every key of format 1
nrp: {keepalive: 0.5, probe: 1, dead: 2, hold: 0.2, gather: 0.02, refresh: 20, repeats: 2,
      max_neighbours: 8, max_routes: 1000, max_offers: 4000}
hosts:
  h1: {position: [10, 50]}
  São Paulo: {gateway: 192.168.7.1}
  h3:
routers:
  r1:
    position: [11, 51]
    routes: [172.16.0.0/12 via r2, 10.9.0.0 0.0.0.0 255.255.0.0 0]
  r2: {route_file: columns.txt}
  r3: {nrp: false, routes: [default via r2]}
switches: [s1]
links:
  - [h1, s1]
  - [s1, r1]
  - {ends: [r1, r2], subnet: 10.5.0.0/31, mtu: 1400, delay: 2ms, jitter: 1ms, rate: 10mbit}
  - ends:
      - {node: r2, interface: lan, address: 192.168.7.1/24, mac: "02:aa:00:00:00:01", passive: true}
      - São Paulo
  - [r2, r3]
  - {ends: [r3, h3], loss: 1%}
