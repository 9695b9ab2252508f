description: A PC with no address, and a server for DHCP and DNS
node_files: true
hosts:
  pc:
  server: {commands: [systemctl start dnsmasq]}
links:
  - [{node: server, address: 10.0.1.1/24}, {node: pc, address: none}]
