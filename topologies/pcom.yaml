# The names and addresses are those of the "dataplane router" homework in the PCom course at
# Politehnica Bucharest, so that solutions written for it run here unchanged.
description: The two routers and four hosts of Bucharest's PCom homework
hosts: [h0, h1, h2, h3]
routers: [r0, r1]
links:
  - ends:
      - {node: r0, interface: rr-0-1, address: 192.0.1.1/24, mac: "ca:fe:ba:be:00:01"}
      - {node: r1, interface: rr-0-1, address: 192.0.1.2/24, mac: "ca:fe:ba:be:01:00"}
  - ends:
      - {node: r0, interface: r-0, address: 192.168.0.1/24, mac: "de:fe:c8:ed:00:00"}
      - {node: h0, address: 192.168.0.2/24, mac: "de:ad:be:ef:00:00"}
  - ends:
      - {node: r0, interface: r-1, address: 192.168.1.1/24, mac: "de:fe:c8:ed:00:01"}
      - {node: h1, address: 192.168.1.2/24, mac: "de:ad:be:ef:00:01"}
  - ends:
      - {node: r1, interface: r-0, address: 192.168.2.1/24, mac: "de:fe:c8:ed:01:02"}
      - {node: h2, address: 192.168.2.2/24, mac: "de:ad:be:ef:00:02"}
  - ends:
      - {node: r1, interface: r-1, address: 192.168.3.1/24, mac: "de:fe:c8:ed:01:03"}
      - {node: h3, address: 192.168.3.2/24, mac: "de:ad:be:ef:00:03"}
