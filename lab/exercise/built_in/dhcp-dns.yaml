description: DHCP and DNS
variables:
  n: 1..250
  a b: 1..200
  site: [school, college, campus, academy]
task: |
  The PC has no address. It asks for one by DHCP, again and again. Configure dnsmasq in the router gw, so
  that the PC gets an address, a gateway and a name server.

  The names www.<site>.test and news.<site>.test must both lead to the web server, www.

  Edit `gw/etc/dnsmasq.conf`, and write `systemctl start dnsmasq` in `gw.startup`. After each change, run
  `lab down` and `lab up .`, so that the PC asks again. `lab logs gw` shows what dnsmasq does.
network:
  routing: none
  hosts:
    pc: {gateway: none}
    www: {web: true}
  routers:
    gw: {program: kernel}
  links:
    - [{node: gw, address: 10.<n>.<a>.1/24}, {node: pc, address: none}]
    - {ends: [gw, www], subnet: 10.<n>.<b>.0/24}
may_change: [gw]
wait: 4
start:
  pc: dhclient -nw eth0
  pc/etc/dhcp/dhclient.conf: |
    request subnet-mask, routers, domain-name-servers;
    initial-interval 1;
    backoff-cutoff 1;
    retry 1;
  gw/etc/dnsmasq.conf: |
    # This server asks no other server, and does not read /etc/hosts.
    no-resolv
    no-hosts
    # It offers an address at once, and does not ping that address first.
    no-ping
goals:
  address: {points: 20, node: pc, has_subnet_in: 10.<n>.<a>.0/24}
  gateway: {points: 20, node: pc, reaches: www}
  name: {points: 20, node: pc, reaches: www, name: www.<site>.test}
  second-name: {points: 20, node: pc, reaches: www, name: news.<site>.test}
  page: {points: 20, node: pc, reaches: www, url: "http://www.<site>.test/", contains: This is www}
solution:
  gw: systemctl start dnsmasq
  gw/etc/dnsmasq.conf: |
    no-resolv
    no-hosts
    no-ping
    dhcp-range=10.<n>.<a>.50,10.<n>.<a>.99,1h
    local=/<site>.test/
    host-record=www.<site>.test,10.<n>.<b>.2
    cname=news.<site>.test,www.<site>.test
