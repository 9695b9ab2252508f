# The names and addresses are those of Stanford's "Simple Router" assignment, from the Mininet wiki.
# The router gets the same three routes as in that assignment, one for each host.
description: The router, client and two servers of Stanford's simple router
hosts: [client, server1: {web: true}, server2: {web: true}]
routers: [sw0]
links:
  - ends:
      - {node: sw0, interface: eth1, address: 192.168.2.1/24}
      - {node: server1, address: 192.168.2.2/24}
  - ends:
      - {node: sw0, interface: eth2, address: 172.64.3.1/24}
      - {node: server2, address: 172.64.3.10/24}
  - ends:
      - {node: sw0, interface: eth3, address: 10.0.1.1/24}
      - {node: client, address: 10.0.1.100/24}
